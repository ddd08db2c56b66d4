"""The layers of one result, kept up to date in place."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Vectors
from psygnal import Signal

from ...result import Result
from ..background import Background, Steps, explain, notify
from . import pictures
from .layout import CanvasLayout
from .pictures import Crop, Picture
from .tiles import KEY, Block, CanvasTile, Place, block_of, pixel_of

_FIT, _SHIFTS = "measured | modelled", "position shifts"
_ARROW_LENGTH = 4
_STYLES: dict[str, dict[str, Any]] = {
    "magnitude": {"colormap": "gray"},
    "phase": {"colormap": "cividis"},
    "probe magnitude": {"colormap": "magma"},
    "probe phase": {"colormap": "twilight"},
    _FIT: {"colormap": "inferno", "gamma": 0.3},
}


@dataclass(frozen=True)
class _Frame:
    result: Result
    box: Crop
    pictures: dict[str, Picture]
    shifts: np.ndarray | None = None


def _frame(result: Result, box: Crop | None, multiscale: bool) -> _Frame:
    box = box or pictures.lit_box(result)
    shown = pictures.object_pictures(result, box, multiscale)
    return _Frame(result, box, shown | pictures.probe_pictures(result.probe))


def _places(block: Block, object_shape: Any, frame_shape: Any) -> dict[str, Place]:
    height, width = frame_shape
    tiles = {
        "magnitude": CanvasTile(block, "Magnitude", object_shape),
        "phase": CanvasTile(block, "Phase", object_shape),
        "probe magnitude": CanvasTile(block, "Probe{zoom}", frame_shape, large=False),
        "probe phase": CanvasTile(block, "Probe phase", frame_shape, large=False),
    }
    if block.scan is not None:
        tiles[_FIT] = CanvasTile(block, "", (height, 2 * width), large=False, on_sample=False)
    return {name: Place(tile) for name, tile in tiles.items()}


def _describe(block: Block, places: dict[str, Place], frame: _Frame) -> None:
    """Bring the block and its tiles in line with a frame."""
    result = block.result = frame.result
    block.spots = result.positions + np.array(result.probe.shape[-2:]) // 2
    for name, picture in frame.pictures.items():
        data = picture.data
        places[name].tile.size = (data[0] if isinstance(data, list) else data).shape
    for name in ("magnitude", "phase"):
        place = places[name]
        place.offset = place.tile.origin = (frame.box[0].start, frame.box[1].start)
    places["magnitude"].tile.caption = f"Magnitude, {block.name}"
    if len(result.probe) > 1:
        tile, shape = places["probe magnitude"].tile, np.array(result.probe.shape[1:])
        tile.caption, columns = "Modes{zoom}", tile.size[1] // shape[1]
        tile.labels = [
            (divmod(mode, columns) * shape, f"{power:.0%}")
            for mode, power in enumerate(result.mode_powers)
        ]
    if _FIT in frame.pictures and block.picked is not None:
        number = block.picked if block.numbers is None else block.numbers[block.picked]
        places[_FIT].tile.caption = f"Measured | modelled, {number}"


def saved_result_data(result: Result, path: Path) -> list[tuple[Any, dict[str, Any], str]]:
    """A saved result's layers, in a family of their own."""
    block = Block(object(), pixel_of(result), path.stem)
    block.script = [f"result = Result.load({str(path.absolute())!r})"]
    return result_layer_data(result, block)


def result_layer_data(result: Result, block: Block) -> list[tuple[Any, dict[str, Any], str]]:
    """A finished result, as a reader returns it."""
    multiscale = max(result.object.shape) > pictures.MOST_PLAIN_SIDE
    frame = _frame(result, None, multiscale)
    places = _places(block, result.object.shape, result.probe.shape[-2:])
    _describe(block, places, frame)
    units: dict[str, Any] = {}
    if block.pixel_m:
        units = {"scale": np.multiply(block.pixel_m, 1e9), "units": ("nm", "nm")}
    return [
        (
            picture.data,
            {
                "name": f"{block.name} {name}",
                "contrast_limits": picture.limits,
                "multiscale": isinstance(picture.data, list),
                "metadata": {KEY: places[name]},
                **_STYLES[name],
                **units,
            },
            "image",
        )
        for name, picture in frame.pictures.items()
    ]


class ResultLayers:
    """Pictures are worked out on a thread. The GUI thread only hands them to the layers."""

    emptied = Signal()

    def __init__(self, canvas: CanvasLayout, block: Block, refining: bool) -> None:
        assert block.scan is not None
        self._canvas, self.block, self._scan = canvas, block, block.scan
        block.view = self
        shape = np.ptp(self._scan.positions, axis=0) + self._scan.frame_shape
        self._multiscale = bool(shape.max() > pictures.MOST_PLAIN_SIDE)
        self._places = _places(block, shape, self._scan.frame_shape)
        if refining:
            self._places[_SHIFTS] = Place(self._places["magnitude"].tile)
        self.layers: dict[str, Layer] = {}
        self._limits: dict[str, Any] = {}
        self._box: Crop | None = None
        away = self._scan.positions - self._scan.positions.mean(axis=0)
        self._index = int(np.hypot(*away.T).argmin()) if block.picked is None else block.picked
        self._measured: dict[int, np.ndarray] = {}
        self._pending: tuple[Result, bool, Callable[[], None] | None] | None = None
        self._painter: Background | None = Background(canvas.window)
        self._steps = Steps(self._painter)
        canvas.viewer.layers.events.removed.connect(self._on_removed)

    @property
    def is_painting(self) -> bool:
        return self._pending is not None

    def add_layers(self) -> Iterator[None]:
        """Add empty layers, a step each: napari takes tens of milliseconds over every one."""
        self._canvas.add_captions()
        for name, place in self._places.items():
            yield
            layer = self.layers[name] = self._empty_layer(name)
            self._canvas.add(layer, place)
        yield from self._canvas.arranging()
        yield
        self._canvas.look_at(self._canvas.results()[-2:])
        yield
        if "phase" in self.layers:
            self._canvas.viewer.layers.selection.active = self.layers["phase"]

    def _empty_layer(self, name: str) -> Layer:
        title = f"{self.block.name} {name}"
        if name == _SHIFTS:
            title += f" \N{MULTIPLICATION SIGN}{_ARROW_LENGTH}"
            width = math.sqrt(math.prod(self._places[name].tile.size)) / 250
            style = {"length": _ARROW_LENGTH, "edge_color": "red", "edge_width": width}
            return Vectors(ndim=2, name=title, vector_style="line", **style)
        multiscale = self._multiscale and name in ("magnitude", "phase")
        blank = np.full((2, 2), np.nan, np.float32)
        self._limits[name] = [0, 1]
        return Image(
            [blank, blank[:1, :1]] if multiscale else blank,
            name=title,
            multiscale=multiscale,
            contrast_limits=self._limits[name],
            **_STYLES[name],
        )

    def say(self, status: str) -> None:
        """Stand in for the first picture."""
        if self.block.result is None:
            self._places["magnitude"].tile.caption = status
            self._canvas.write_captions()

    def pick(self, index: int) -> None:
        self._index = index
        if self._pending is not None:
            self.show(*self._pending)
        elif self.block.result is not None:
            self.show(self.block.result)

    def show(
        self, result: Result, refit: bool = False, then: Callable[[], None] | None = None
    ) -> None:
        """With `refit`, the lit region is found anew; otherwise the tiles keep their size."""
        box, index, measured = None if refit else self._box, self._index, self._measured
        scan, multiscale, wanted = self._scan, self._multiscale, set(self.layers)

        def paint(_: object) -> _Frame:
            frame = _frame(result, box, multiscale)
            if _FIT in wanted:
                if index not in measured:
                    measured.clear()
                    measured[index] = pictures.measured_pattern(scan, index)
                frame.pictures[_FIT] = pictures.fit_picture(result, index, measured[index])
            shifts = pictures.position_shifts(result, scan) if _SHIFTS in wanted else None
            return _Frame(result, frame.box, frame.pictures, shifts)

        def failed(error: BaseException) -> None:
            # Such as a file that has gone. The result must stay within reach.
            self.block.result = result
            notify(explain(error))
            done()

        def done() -> None:
            self._pending = None
            if then is not None:
                then()

        def painted(frame: _Frame) -> None:
            self._steps.start(self._hand_over(frame, index), done, failed)

        if self._painter is not None:
            self._pending = result, refit, then
            self._steps.cancel()
            self._painter.start(paint, painted, failed)

    def _hand_over(self, frame: _Frame, index: int) -> Iterator[None]:
        for name in list(self.layers):
            yield
            if name == _SHIFTS and name in self.layers:
                self.layers[name].data = frame.shifts
            elif name in self.layers:
                self._update(name, self.layers[name], frame.pictures[name])
        self.block.picked = index
        _describe(self.block, self._places, frame)
        yield
        if frame.box != self._box:
            yield from self._canvas.arranging()
            yield
            self._canvas.look_again()
            self._box = frame.box
        else:
            self._canvas.write_captions()

    def _update(self, name: str, layer: Image, picture: Picture) -> None:
        layer.data = picture.data
        is_ours = layer.contrast_limits == self._limits[name]
        if is_ours and layer.contrast_limits != list(picture.limits):
            low, high = picture.limits
            layer.contrast_limits = self._limits[name] = [low, high]
            reach = layer.contrast_limits_range
            if not 1.2 < (reach[1] - reach[0]) / (high - low) < 6:
                layer.contrast_limits_range = (1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)

    def remove(self) -> None:
        self._canvas.remove(self.layers.values())
        self._release()

    def _on_removed(self, event: Any) -> None:
        if block_of(event.value) is self.block:
            self.layers = {name: one for name, one in self.layers.items() if one is not event.value}
            if not self.layers:
                self._release()

    def _release(self) -> None:
        if self._painter is not None:
            self._painter.cancel()
            self._steps.cancel()
            self._painter.deleteLater()
            self._painter = self._pending = self.block.view = None
            self._canvas.viewer.layers.events.removed.disconnect(self._on_removed)
            self.emptied.emit()
