"""A viewer's tiles: placing their layers, captions, units, the camera, and picking a position."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from typing import Any

import napari
import numpy as np
from napari.layers import Layer, Points
from napari.utils.theme import get_theme
from psygnal import Signal
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from .tiles import KEY, Block, Place, Tile, block_of, lay_out, place_of

_MARGINS_PX = np.array([(26, 8), (44, 8)])  # room for the first caption, and for the scale bar
_MARKER = "#ff5fa2"
_mosaics: weakref.WeakKeyDictionary[napari.Viewer, Mosaic] = weakref.WeakKeyDictionary()


def mosaic_of(viewer: napari.Viewer) -> Mosaic:
    viewer = getattr(viewer, "__wrapped__", viewer)
    if viewer not in _mosaics:
        _mosaics[viewer] = Mosaic(viewer)
    return _mosaics[viewer]


class Mosaic:
    picked = Signal(int)
    """A frame of the patterns layer was picked."""

    def __init__(self, viewer: napari.Viewer) -> None:
        self._viewer = weakref.ref(viewer)
        self.family = object()
        self._unit = "pixel"
        self._captions: Points | None = None
        self._written: Any = None
        self._watched: list[Block] = []
        self._center: Any = None
        self._later = QTimer(self.window)
        self._later.setSingleShot(True)
        self._later.timeout.connect(self._catch_up)
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.canvas.events.size.connect(self._soon)
        viewer.events.theme.connect(self._soon)
        viewer.mouse_drag_callbacks.append(self._on_click)

    @property
    def viewer(self) -> napari.Viewer:
        viewer = self._viewer()
        assert viewer is not None
        return viewer

    @property
    def window(self) -> QWidget:
        """The parent of timers and work that must end with the viewer. napari has no public one."""
        return self.viewer.window._qt_window

    def tiles(self) -> list[Tile]:
        places = (place_of(layer) for layer in self.viewer.layers)
        found = {p.tile for p in places if p and p.tile.block.family is self.family}
        return sorted(found, key=lambda tile: (tile.block.order, tile.order))

    def results(self) -> list[Block]:
        return list(dict.fromkeys(t.block for t in self.tiles() if not t.block.is_scan))

    def latest_result(self) -> Block | None:
        return next((b for b in reversed(self.results()) if b.result is not None), None)

    def unused_name(self, stem: str) -> str:
        names = {block.name for layer in self.viewer.layers if (block := block_of(layer))}
        return next(n for i in range(1, len(names) + 2) if (n := f"{stem} {i}") not in names)

    def add(self, layer: Layer, place: Place, at: int | None = None) -> None:
        """Add a layer under the captions. Call `arrange` once the last of a group is in."""
        layers = self.viewer.layers
        layer.metadata[KEY] = place
        layer.units = ("pixel",) * (layer.ndim - 2) + (self._unit,) * 2
        if place.tile.block.family is self.family:
            lay_out(list({*self.tiles(), place.tile}), self._unit == "nm")
            self._move(layer, place)
        else:
            layer.visible, place.put_away = False, True
        if at is None:
            at = len(layers) if self._captions is None else layers.index(self._captions)
        layers.insert(at, layer)

    def take_in(self, block: Block) -> None:
        """Show a result whose layers have been added, beside those in sight."""
        block.family = self.family
        self.add_captions()
        self.arrange()
        self.look_at(self.results()[-2:])

    def arrange(self) -> None:
        """Bring the layers in line with their tiles."""
        tiles = self.tiles()
        # One layer in pixels would turn napari's units off, so then all are in pixels.
        strangers = [one for one in self.viewer.layers if self._is_stranger(one)]
        physical = all(tile.block.pixel_m for tile in tiles) and not any(
            layer.units[-1].dimensionality != {"[length]": 1} for layer in strangers
        )
        if tiles:
            self._unit = "nm" if physical else "pixel"
        lay_out(tiles, physical)
        for layer in self.viewer.layers:
            if self._is_stranger(layer):
                continue
            if f"{layer.units[-1]:~}" != self._unit:
                layer.units = (*layer.units[:-2], self._unit, self._unit)
            if (place := place_of(layer)) is None:
                continue
            if place.tile in tiles:
                self._move(layer, place)
                if place.put_away:
                    layer.visible, place.put_away = True, False
            elif layer.visible and not place.put_away:
                layer.visible, place.put_away = False, True
        self.write_captions()

    def _is_stranger(self, layer: Layer) -> bool:
        return place_of(layer) is None and layer is not self._captions

    @staticmethod
    def _move(layer: Layer, place: Place) -> None:
        """`scale` stays the true pixel size; the layout goes into `affine`."""
        tile = place.tile
        affine = np.eye(layer.ndim + 1)
        affine[-3:-1, -3:-1] *= tile.zoom
        affine[-3:-1, -1] = tile.to_world(place.offset) - tile.zoom * layer.translate[-2:]
        scale = (*layer.scale[:-2], *(tile.pixel * place.step))
        if not np.allclose(layer.scale, scale, atol=0):
            layer.scale = scale
        if not np.allclose(layer.affine.affine_matrix, affine):
            layer.affine = affine

    def add_captions(self) -> None:
        if self._captions is None:
            self._captions, self._written = Points(ndim=2, name="captions"), None
            self._captions.units = (self._unit,) * 2
            self._captions.editable = False
            self.viewer.layers.append(self._captions)
            self.viewer.canvas.overlays.scale_bar.visible = True

    def write_captions(self) -> None:
        if self._captions is None:
            return
        rows = []
        for tile in self.tiles():
            zoom = f" \N{MULTIPLICATION SIGN}{tile.zoom:.2g}"
            text = tile.caption.replace("{zoom}", "" if tile.zoom == 1 else zoom)
            rows.append((*tile.corner, text, 0.0))
            block = tile.block
            if tile.large and block.spots is not None and block.picked is not None:
                rows.append((*tile.to_world(block.spots[block.picked]), "", tile.span.max() / 30))
        if not rows or self._written == (rows, self.viewer.theme):
            return
        self._written = rows, self.viewer.theme
        layer = self._captions
        with layer.events.blocker_all():
            layer.text = None
            layer.data = np.array([row[:2] for row in rows])
            layer.selected_data = set()
            layer.size = [row[3] for row in rows]
            layer.face_color, layer.border_width = "transparent", 0.2
            layer.border_color = [_MARKER if row[3] else "transparent" for row in rows]
        layer.text = {
            "string": [row[2] for row in rows],
            "anchor": "upper_left",
            "size": 9,
            "color": get_theme(self.viewer.theme).text.as_hex(),
            "translation": [-0.012 * self.tiles()[0].span.max(), 0],
        }
        layer.refresh()

    def look_at(self, blocks: list[Block]) -> None:
        """Fit the camera to these blocks, and keep it so until the user moves it."""
        self._watched = blocks
        if not blocks or self.viewer.dims.ndisplay != 2:
            return
        low = np.min([block.bounds[0] for block in blocks], axis=0)
        high = np.max([block.bounds[1] for block in blocks], axis=0)
        room = np.maximum(self.viewer.canvas.size - _MARGINS_PX.sum(axis=0), 50)
        camera = self.viewer.scene.camera
        camera.zoom = float((room / np.maximum(high - low, 1e-9)).min())
        camera.center = tuple((low + high + (_MARGINS_PX[1] - _MARGINS_PX[0]) / camera.zoom) / 2)
        self._center = camera.center

    def look_again(self) -> None:
        camera = self.viewer.scene.camera
        if self._watched and np.allclose(camera.center, self._center, atol=2 / camera.zoom):
            self.look_at(self._watched)

    def tile_at(self, world: Any) -> Tile | None:
        """The picture of the sample that lies under a point of the canvas."""
        on_sample = (tile for tile in self.tiles() if tile.large and tile.block.spots is not None)
        return next((tile for tile in on_sample if tile.holds(np.array(world[-2:]))), None)

    def _on_click(self, viewer: napari.Viewer, event: Any) -> Iterator[None]:
        active, pressed = viewer.layers.selection.active, np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        is_drawing = active is not None and active.mode != "pan_zoom"
        if is_drawing or np.abs(event.pos - pressed).max() > 3:
            return
        if (tile := self.tile_at(event.position)) is not None:
            away = tile.block.spots - tile.from_world(np.array(event.position[-2:]))
            self.pick(tile.block, int(np.square(away).sum(axis=1).argmin()))

    def pick(self, block: Block, index: int) -> None:
        """Mark a position, and show how the results in sight model its pattern."""
        chosen = {block: index}
        number = None if block.numbers is None else int(block.numbers[index])
        for other in self.results()[-2:]:
            if number is not None and other.numbers is not None and number in other.numbers:
                chosen[other] = int(np.searchsorted(other.numbers, number))
        for one, at in chosen.items():
            if one.picked != at:
                one.picked = at
                if one.view is not None and not one.is_scan:
                    one.view.pick(at)
        self.write_captions()
        if number is not None:
            self.picked.emit(number)

    def _on_inserted(self, event: Any) -> None:
        if self._is_stranger(event.value) and self.tiles():
            self.arrange()
            self.look_again()

    def _on_removed(self, event: Any) -> None:
        if event.value is self._captions:
            self._captions = None
        left = {block_of(layer) for layer in self.viewer.layers}
        self._watched = [block for block in self._watched if block in left]
        self._soon()

    def _soon(self) -> None:
        self._later.start(0)

    def _catch_up(self) -> None:
        if self._captions is not None and not self.tiles():
            self.viewer.layers.remove(self._captions)
        self.arrange()
        self.look_again()
