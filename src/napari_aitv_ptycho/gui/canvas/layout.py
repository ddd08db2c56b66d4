"""A viewer's tiles: placing their layers, captions, units, the camera, and picking a position."""

from __future__ import annotations

import weakref
from collections.abc import Iterable, Iterator
from typing import Any

import napari
import numpy as np
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QMainWindow

from . import color_bars, placing
from .captions import Captions
from .neighbours import UNITS, Neighbours, is_length
from .tiles import (
    KEY,
    Block,
    CanvasTile,
    Place,
    block_of,
    is_ours,
    lay_out,
    lay_out_for_grid,
    place_of,
)

_MARGINS_PX = np.array([(44, 8), (44, 8)])  # room for the first caption, and for the scale bar
_layouts: weakref.WeakKeyDictionary[napari.Viewer, CanvasLayout] = weakref.WeakKeyDictionary()


def canvas_layout_of(viewer: napari.Viewer) -> CanvasLayout:
    viewer = getattr(viewer, "__wrapped__", viewer)
    if viewer not in _layouts:
        _layouts[viewer] = CanvasLayout(viewer)
    return _layouts[viewer]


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
        self._neighbours, self._bars = Neighbours(), color_bars.ColorBars()
        self._clear_of: float | None = None
        self._later = QTimer(self.window)
        self._later.setSingleShot(True)
        self._later.timeout.connect(self._catch_up)
        self._bars_later = QTimer(self.window)
        self._bars_later.setSingleShot(True)
        self._bars_later.timeout.connect(self._show_bars)
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.layers.selection.events.active.connect(self._on_selected)
        viewer.canvas.grid.events.enabled.connect(self._on_grid)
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
        """The parent of timers and work that must end with the viewer."""
        return self.viewer.window.main_menu.parentWidget()

    def tiles(self) -> list[CanvasTile]:
        places = (place_of(layer) for layer in self.viewer.layers)
        found = {p.tile for p in places if p and p.tile.block.family is self.family}
        return sorted(found, key=lambda tile: (tile.block.order, tile.order))

    def result_blocks(self) -> list[Block]:
        return list(dict.fromkeys(t.block for t in self.tiles() if not t.block.is_scan))

    def unused_name(self, stem: str) -> str:
        names = {block.name for layer in self.viewer.layers if (block := block_of(layer))}
        return next(n for i in range(1, len(names) + 2) if (n := f"{stem} {i}") not in names)

    def add(self, layer: Layer, place: Place, *, quietly: bool = False) -> None:
        """Add a layer, `quietly` if it is not to be selected. Call `arrange` after the last."""
        layer.metadata[KEY] = place
        self._agree_on_units()
        if place.tile.block.family is not self.family:
            placing.put_away(layer, place)
        else:
            self._lay_out(list({*self.tiles(), place.tile}))
            placing.move(layer, place)
        layer.units = self._units_for(layer.ndim)
        selection = self.viewer.layers.selection
        selected, active = set(selection), selection.active
        self.viewer.layers.append(layer)
        if quietly:
            selection.active = active
            selection.update(selected)

    def _lay_out(self, tiles: list[CanvasTile]) -> None:
        theirs = self._their_bounds()
        if self._is_gridded:
            lay_out_for_grid(
                tiles, self._unit == "nm", np.zeros(2) if theirs is None else theirs[0]
            )
            return
        # Ours never move back, since the user may have drawn on them where they are.
        if not tiles:
            self._clear_of = None
        elif theirs is not None and (self._clear_of is None or theirs[1, 1] > self._clear_of):
            self._clear_of = theirs[1, 1]
        lay_out(tiles, self._unit == "nm", self._clear_of)

    def _their_bounds(self) -> np.ndarray | None:
        theirs = (layer for layer in self.viewer.layers if not is_ours(layer))
        return self._neighbours.bounds(theirs, self._unit)

    @property
    def _is_gridded(self) -> bool:
        return bool(self.viewer.canvas.grid.enabled)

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
        self.bring_into_sight(block)
        self.taken_in.emit(block)

    def bring_into_sight(self, block: Block) -> None:
        block.family = self.family
        self.add_captions()
        self.arrange()
        self.look_at(self.result_blocks()[-2:])

    def arrange(self) -> None:
        """Bring the layers in line with their tiles."""
        for _ in self.arranging():
            pass

    def arranging(self) -> Iterator[None]:
        """The same in short steps, between which the event loop may run."""
        tiles = self.tiles()
        self._agree_on_units()
        self._lay_out(tiles)
        placed = [(one, place) for one in self.viewer.layers if (place := place_of(one))]
        # napari must hear of the moves only once all are made: its sliders overflow if some
        # layers are a million times larger than others, as between two geometries.
        moved = [one for one, at in placed if at.tile in tiles and placing.move(one, at)]
        if tiles:
            width = np.ptp(tiles[-1].block.bounds[:, 1])
            moved += [
                one for one, at in placed if at.tile not in tiles and placing.stow(one, width)
            ]
        yield
        self.write_captions()
        for layer in moved:
            yield
            layer.events.affine()
        for layer, place in placed:
            is_in_sight = place.tile.block.family is self.family
            (placing.bring_back if is_in_sight else placing.put_away)(layer, place)
            if self._is_gridded != place.is_named:  # A cell has no room for a caption.
                layer.name_overlay.font_size = 7
                place.is_named = layer.name_overlay.visible = self._is_gridded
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
        in_lengths = [is_length(one.units[-1]) for one in layers if not is_ours(one)]
        in_lengths += [bool(tile.block.pixel_m) for tile in self.tiles()]
        if in_lengths:
            self._unit = "nm" if all(in_lengths) else "pixel"
        for layer in filter(is_ours, layers):
            if layer.units[-1] != UNITS[self._unit]:
                layer.units = (*layer.units[:-2], self._unit, self._unit)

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
        self._show_bars()
        if not blocks or self.viewer.dims.ndisplay != 2:
            return
        boxes = [block.bounds for block in blocks]
        margins = _MARGINS_PX.copy()
        if self._is_gridded:
            boxes += [] if (theirs := self._their_bounds()) is None else [theirs]
            margins[:] = 4
        elif not all(block.is_scan for block in blocks):
            margins[:, 1] = color_bars.WIDTH_PX
        low, high = np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))
        cell = np.array(self.viewer.canvas.viewbox_size(self.viewer.layers))
        room = np.maximum(cell - margins.sum(axis=0), 50)
        camera = self.viewer.scene.camera
        camera.zoom = float((room / np.maximum(high - low, 1e-9)).min())
        camera.center = tuple((low + high + (margins[1] - margins[0]) / camera.zoom) / 2)
        self._center = camera.center

    def _show_bars(self) -> None:
        """They go with the selected result, or else with the newest that the camera is on."""
        results = [block for block in self._watched if not block.is_scan]
        selected = block_of(self.viewer.layers.selection.active)
        if selected is not None and selected in self.result_blocks() and results:
            self._bars.show(self.viewer, [selected])
        else:
            self._bars.show(self.viewer, results[-1:])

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
        if is_drawing or self._is_gridded or np.abs(event.pos - pressed).max() > 3:
            return
        if (tile := self.tile_at(event.position)) is not None:
            away = tile.block.spots - tile.from_world(np.array(event.position[-2:]))
            self.pick(tile.block, int(np.square(away).sum(axis=1).argmin()))

    def pick(self, block: Block, index: int) -> None:
        """Mark a position, and show how the results in sight model its pattern."""
        chosen = {block: index}
        number = None if block.numbers is None else int(block.numbers[index])
        for other in self.result_blocks()[-2:]:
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

    def _on_selected(self) -> None:
        self._bars_later.start(0)  # napari selects each layer as it comes and goes.

    def _on_grid(self) -> None:
        self.arrange()
        self.look_at(self._watched)

    def _on_inserted(self, event: Any) -> None:
        if not is_ours(event.value):
            if self.tiles():
                self._neighbours.welcome(event.value)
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
        for block in {block_of(layer) for layer in self.viewer.layers}:
            if block is not None and block.is_scan:
                block.view.drop_orphans()
        if self._captions is not None and not self.tiles():
            self.viewer.layers.remove(self._captions.layer)
        self.arrange()
        self._show_bars()
        self.look_again()
