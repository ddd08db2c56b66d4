"""A viewer's tiles: placing their layers, captions, units, the camera, and picking a position."""

from __future__ import annotations

import weakref
from collections.abc import Iterable, Iterator
from typing import Any

import napari
import numpy as np
import pint
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QMainWindow

from .captions import CAPTIONS_KEY, Captions
from .tiles import KEY, SOURCE_KEY, Block, CanvasTile, Place, block_of, lay_out, place_of

_MARGINS_PX = np.array([(26, 8), (44, 8)])  # room for the first caption, and for the scale bar
_UNITS = {name: pint.get_application_registry().Unit(name) for name in ("nm", "pixel")}
_layouts: weakref.WeakKeyDictionary[napari.Viewer, CanvasLayout] = weakref.WeakKeyDictionary()


def canvas_layout_of(viewer: napari.Viewer) -> CanvasLayout:
    viewer = getattr(viewer, "__wrapped__", viewer)
    if viewer not in _layouts:
        _layouts[viewer] = CanvasLayout(viewer)
    return _layouts[viewer]


def _is_length(unit: pint.Unit) -> bool:
    return unit.is_compatible_with(_UNITS["nm"])


def _move(layer: Layer, place: Place) -> bool:
    """`scale` stays the true pixel size, and the layout goes into `affine`."""
    tile = place.tile
    shift = tile.to_world(place.offset) - tile.zoom * layer.translate[-2:]
    return _transform(layer, tile.pixel * place.step, tile.zoom, shift)


def _stow(layer: Layer, width: float) -> bool:
    """Bring another scan's hidden layer to about the size of what is in sight."""
    tile = layer.metadata[KEY].tile
    size = float(np.max(tile.pixel * tile.size))
    if 1e-2 < size * layer.affine.scale[-1] / width < 1e2:
        return False
    return _transform(layer, layer.scale[-2:], width / size, np.zeros(2))


def _transform(layer: Layer, pixel: np.ndarray, zoom: float, shift: np.ndarray) -> bool:
    """Whether anything changed, which is left to the caller to announce."""
    affine = np.eye(layer.ndim + 1)
    affine[-3:-1, -3:-1] *= zoom
    affine[-3:-1, -1] = shift
    scale = (*layer.scale[:-2], *pixel)
    is_scaled = np.allclose(layer.scale, scale, atol=0)
    if is_scaled and np.allclose(layer.affine.affine_matrix, affine):
        return False
    with layer.events.scale.blocker(), layer.events.affine.blocker():
        layer.affine = affine
        if not is_scaled:
            layer.scale = scale
    return True


class CanvasLayout:
    picked = Signal(int)
    """A frame of the patterns layer was picked."""
    taken_in = Signal(Block)
    """A finished result has come into sight."""

    def __init__(self, viewer: napari.Viewer) -> None:
        self._viewer = weakref.ref(viewer)
        self.family = object()
        self._unit = "pixel"
        self._captions: Captions | None = None
        self._watched: list[Block] = []
        self._center: Any = None
        self._later = QTimer(self.window)
        self._later.setSingleShot(True)
        self._later.timeout.connect(self._catch_up)
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.canvas.events.size.connect(self._soon)
        viewer.events.theme.connect(self._soon)
        viewer.scene.camera.events.zoom.connect(self.write_captions)
        viewer.dims.events.point.connect(self._on_slider)
        viewer.mouse_drag_callbacks.append(self._on_click)

    @property
    def viewer(self) -> napari.Viewer:
        viewer = self._viewer()
        assert viewer is not None
        return viewer

    @property
    def window(self) -> QMainWindow:
        """The parent of timers and work that must end with the viewer. napari has no public one."""
        return self.viewer.window._qt_window

    def tiles(self) -> list[CanvasTile]:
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

    def add(self, layer: Layer, place: Place) -> None:
        """Add a layer. Call `arrange` once the last of a group is in."""
        layer.metadata[KEY] = place
        self._agree_on_units()
        if place.tile.block.family is not self.family:
            layer.visible, place.put_away = False, True
        else:
            lay_out(list({*self.tiles(), place.tile}), self._unit == "nm")
            _move(layer, place)
        layer.units = self._units_for(layer.ndim)
        self.viewer.layers.append(layer)

    def remove(self, layers: Iterable[Layer]) -> None:
        with self.viewer.layers.batched_update():  # or napari collects garbage after each
            for layer in list(layers):
                if layer in self.viewer.layers:
                    self.viewer.layers.remove(layer)

    def in_its_units(self, layer_data: list[Any]) -> list[Any]:
        """Layer data in the units now in use. napari warns of a mix as soon as it is inserted."""
        self._agree_on_units()
        for data, style, kind in layer_data:
            finest = data[0] if isinstance(data, list) else data
            style["units"] = self._units_for(finest.ndim if kind == "image" else 2)
        return layer_data

    def _units_for(self, ndim: int) -> tuple[str, ...]:
        return ("pixel",) * (ndim - 2) + (self._unit,) * 2

    def take_in(self, block: Block) -> None:
        """Show a result whose layers have been added, beside those in sight."""
        block.family = self.family
        self.add_captions()
        self.arrange()
        self.look_at(self.results()[-2:])
        self.taken_in.emit(block)

    def arrange(self) -> None:
        """Bring the layers in line with their tiles."""
        for _ in self.arranging():
            pass

    def arranging(self) -> Iterator[None]:
        """The same in short steps, between which the event loop may run."""
        tiles = self.tiles()
        self._agree_on_units()
        lay_out(tiles, self._unit == "nm")
        placed = [(one, place) for one in self.viewer.layers if (place := place_of(one))]
        # napari must hear of the moves only once all are made: its sliders overflow if some
        # layers are a million times larger than others, as between two geometries.
        moved = [one for one, place in placed if place.tile in tiles and _move(one, place)]
        if tiles:
            width = np.ptp(tiles[-1].block.bounds[:, 1])
            moved += [one for one, at in placed if at.tile not in tiles and _stow(one, width)]
        yield
        self.write_captions()
        for layer in moved:
            yield
            layer.events.affine()
        for layer, place in placed:
            is_in_sight = place.tile.block.family is self.family
            if is_in_sight and place.put_away:
                layer.visible, place.put_away = True, False
            elif not is_in_sight and layer.visible and not place.put_away:
                layer.visible, place.put_away = False, True
        yield
        self._raise_captions()

    def _raise_captions(self) -> None:
        layers = self.viewer.layers
        if self._captions is not None:
            at = layers.index(self._captions.layer)
            if any(isinstance(one, Image) and place_of(one) for one in list(layers)[at:]):
                layers.move(at, len(layers))

    def _agree_on_units(self) -> None:
        """One layer in pixels would turn napari's units off, so then all of ours are in pixels."""
        layers = self.viewer.layers
        in_lengths = [_is_length(one.units[-1]) for one in layers if not self._is_ours(one)]
        in_lengths += [bool(tile.block.pixel_m) for tile in self.tiles()]
        if in_lengths:
            self._unit = "nm" if all(in_lengths) else "pixel"
        for layer in filter(self._is_ours, layers):
            if layer.units[-1] != _UNITS[self._unit]:
                layer.units = (*layer.units[:-2], self._unit, self._unit)

    def _is_ours(self, layer: Layer) -> bool:
        return bool(layer.metadata.keys() & {KEY, SOURCE_KEY, CAPTIONS_KEY})

    def add_captions(self) -> None:
        if self._captions is None:
            self._agree_on_units()
            layers = self.viewer.layers
            active, self._captions = layers.selection.active, Captions()
            self._captions.layer.units = self._units_for(2)
            layers.append(self._captions.layer)
            layers.selection.active = active
            self.viewer.canvas.overlays.scale_bar.visible = True

    def write_captions(self) -> None:
        if self._captions is not None:
            self._captions.write(self.tiles(), self.viewer)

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

    def tile_at(self, world: Any) -> CanvasTile | None:
        """The picture of the sample that lies under a point of the canvas."""
        on_sample = (tile for tile in self.tiles() if tile.large and tile.block.spots is not None)
        return next((tile for tile in on_sample if tile.holds(np.array(world[-2:]))), None)

    def _on_click(self, viewer: napari.Viewer, event: Any) -> Iterator[None]:
        active, pressed = viewer.layers.selection.active, np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        is_drawing = active is not None and active.mode not in ("pan_zoom", "select")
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

    def _on_slider(self) -> None:
        if any(tile.slider for tile in self.tiles()):
            self.write_captions()

    def _on_inserted(self, event: Any) -> None:
        if not self._is_ours(event.value):
            self._soon()

    def _on_removed(self, event: Any) -> None:
        if self._captions is not None and event.value is self._captions.layer:
            self._captions = None
        left = {block_of(layer) for layer in self.viewer.layers}
        self._watched = [block for block in self._watched if block in left]
        self._soon()

    def _soon(self) -> None:
        self._later.start(0)

    def _catch_up(self) -> None:
        if self._captions is not None and not self.tiles():
            self.viewer.layers.remove(self._captions.layer)
        self.arrange()
        self.look_again()
