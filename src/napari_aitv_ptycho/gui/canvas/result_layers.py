"""The layers of one result, kept up to date in place."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from psygnal import Signal

from ...progress import Preview
from ...result import Result
from ..background import END_OF_TURN, Background, Steps
from ..messages import explain, notify
from ..reconstructions import Reconstruction
from . import pictures, placing
from .layout import CanvasLayout
from .pictures import Picture
from .result_frames import FIT, Frame, describe, first_places, fit_place, frame_of, layer_data_of
from .still import held_still
from .tiles import block_of

# New contrast limits cost napari as much as new data, and small changes only make for flicker.
_CONTRAST_SLACK = 0.05


class ResultLayers:
    """Pictures are worked out on a thread. The GUI thread only hands them to the layers."""

    emptied = Signal()

    def __init__(self, canvas: CanvasLayout, owner: Reconstruction) -> None:
        assert owner.scan is not None
        self._canvas, self._owner, self._scan = canvas, owner, owner.scan
        block = self.block = owner.block
        block.view = self
        shape = np.ptp(self._scan.positions, axis=0) + self._scan.frame_shape
        self._multiscale = bool(shape.max() > pictures.MOST_PLAIN_SIDE)
        self._places = first_places(block, shape, self._scan.frame_shape, with_fit=True)
        self.layers: dict[str, Layer] = {}
        self._limits: dict[str, Any] = {}
        self._dismissed: set[str] = set()
        """The layers that the user has deleted, which must not come back."""
        self._frame: Frame | None = None
        self._arranged: list[Any] = []
        away = self._scan.positions - self._scan.positions.mean(axis=0)
        self._index = int(np.hypot(*away.T).argmin()) if block.picked is None else block.picked
        self._measured: dict[int, np.ndarray] = {}
        self._pending: tuple[Result, bool, Callable[[], None] | None] | None = None
        self._is_previewing = self._has_picture = False
        self._painter: Background | None = Background(canvas.window)
        self._steps = Steps(self._painter)
        canvas.viewer.layers.events.removed.connect(self._on_removed)

    @property
    def is_painting(self) -> bool:
        return self._pending is not None or self._is_previewing

    def add_layers(self) -> Iterator[bool | None]:
        """Add empty layers, a step each: napari takes tens of milliseconds over every one."""
        return self._shown_at_once(self._add_blanks())

    def _shown_at_once(self, steps: Iterator[None]) -> Iterator[bool | None]:
        with held_still(self._canvas.window):
            yield from steps
            yield END_OF_TURN
        yield END_OF_TURN

    def _add_blanks(self) -> Iterator[None]:
        self._canvas.add_captions()
        blank = np.full((2, 2), np.nan, np.float32)
        for name, place in self._places.items():
            yield
            is_pyramid = self._multiscale and place.tile.large
            self._add(name, Picture([blank, blank[:1, :1]] if is_pyramid else blank, (0, 1)))
        yield from self._canvas.arranging()
        yield
        if "phase" in self.layers:
            self._canvas.viewer.layers.selection.active = self.layers["phase"]
        yield
        self._canvas.look_at(self._canvas.result_blocks()[-2:])

    def _add(self, name: str, picture: Picture) -> None:
        place = self._places[name]
        layer = self.layers[name] = Layer.create(*layer_data_of(name, picture, place, self._owner))
        self._limits[name] = list(picture.limits)
        self._canvas.add(layer, place, quietly=True)

    def say(self, status: str) -> None:
        """Stand in for the first picture."""
        if not self._has_picture:
            self._places["magnitude"].tile.heading = status
            self._canvas.write_captions()

    def pick(self, index: int) -> None:
        self._index = index
        if self._pending is not None:
            self.show(*self._pending)
        elif self._owner.result is not None:
            self.show(self._owner.result)

    def show(
        self, result: Result, refit: bool = False, then: Callable[[], None] | None = None
    ) -> None:
        """With `refit`, the lit region and the contrast are set anew, however little changed."""
        last, index, measured = None if refit else self._frame, self._index, self._measured
        scan, multiscale, shows_fit = self._scan, self._multiscale, FIT in self.layers

        def paint(_: object) -> Frame:
            frame = frame_of(result, last, multiscale)
            if shows_fit:
                if index not in measured:
                    measured.clear()
                    measured[index] = pictures.measured_pattern(scan, index)
                frame.pictures[FIT] = pictures.fit_picture(result, index, measured[index])
            return frame

        def failed(error: BaseException) -> None:
            # Such as a file that has gone. The result must stay within reach.
            self._owner.result = result
            notify(explain(error))
            done()

        def done() -> None:
            self._pending = None
            if then is not None:
                then()

        def painted(frame: Frame) -> None:
            slack = 0 if refit else _CONTRAST_SLACK
            self._steps.start(
                self._shown_at_once(self._hand_over(frame, index, slack)), done, failed
            )

        if self._painter is not None:
            self._pending, self._is_previewing = (result, refit, then), False
            self._steps.cancel()
            self._painter.start(paint, painted, failed)

    def show_preview(self, preview: Preview) -> None:
        """Draw a coarse image in the place of the object, until the next epoch."""
        last, multiscale = self._frame, self._multiscale
        box = last.box if last and last.result.object.shape == preview.object_shape else None

        def hand_over(shown: dict[str, Picture]) -> Iterator[None]:
            self._places["magnitude"].tile.heading = preview.caption
            yield from self._update_all(shown, _CONTRAST_SLACK)
            for name, picture in shown.items():
                fit_place(self._places[name], picture)
            yield from self._arrange()

        def done(error: BaseException | None = None) -> None:
            self._is_previewing = False
            if error is not None:
                notify(explain(error))

        if self._painter is not None and not self.is_painting:
            self._is_previewing = True
            self._painter.start(
                lambda _: pictures.preview_pictures(preview, box, multiscale),
                lambda shown: self._steps.start(self._shown_at_once(hand_over(shown)), done, done),
                done,
            )

    def _hand_over(self, frame: Frame, index: int, slack: float) -> Iterator[None]:
        """Terms come and go in an automatic run, and their layers with them."""
        yield from self._update_all(frame.pictures, slack)
        self.block.picked, self._frame, self._owner.result = index, frame, frame.result
        describe(self.block, self._places, frame)
        for name, picture in frame.pictures.items():
            if name not in self.layers and name not in self._dismissed:
                yield
                self._add(name, picture)
        if dropped := self.layers.keys() - frame.pictures.keys():
            self._canvas.remove([self.layers.pop(name) for name in dropped])
        yield from self._arrange()

    def _arrange(self) -> Iterator[None]:
        yield
        places = (self._places[name] for name in self.layers)
        outline = [(p.tile, *p.tile.origin, *p.tile.size, *p.offset, *p.step) for p in places]
        if outline != self._arranged:
            yield from self._canvas.arranging()
            yield
            self._canvas.look_again()
            self._arranged = outline
        else:
            self._canvas.write_captions()

    def _update_all(self, shown: dict[str, Picture], slack: float) -> Iterator[None]:
        self._has_picture = True
        for name, picture in shown.items():
            yield
            if name in self.layers:
                self._update(name, self.layers[name], picture)
                yield
                self._follow_contrast(name, picture.limits, slack)

    def _update(self, name: str, layer: Layer, picture: Picture) -> None:
        place = self._places[name]
        if place.stack is not None:
            place.stack = picture.data
            return
        layer.data = picture.data
        if place.step[0] != picture.step and not place.is_put_away:
            # At once, or a preview and an epoch would each flash at the other's scale.
            place.offset, place.step = picture.offset, (picture.step,) * 2
            placing.move(layer, place)
            layer.events.affine()

    def _follow_contrast(self, name: str, limits: tuple[float, float], slack: float) -> None:
        """Limits that the user has set stay. Ours move when off by `slack` of their range."""
        layer, (low, high) = self.layers.get(name), limits
        if not isinstance(layer, Image) or layer.contrast_limits != self._limits[name]:
            return
        if np.abs(np.subtract(layer.contrast_limits, limits)).max() > slack * (high - low):
            layer.contrast_limits = self._limits[name] = [low, high]
            reach = layer.contrast_limits_range
            if not 1.2 < (reach[1] - reach[0]) / (high - low) < 6:
                layer.contrast_limits_range = (1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)

    def remove(self) -> None:
        self._canvas.remove(self.layers.values())
        self._release()

    def _on_removed(self, event: Any) -> None:
        if block_of(event.value) is self.block:
            self._dismissed |= {name for name, one in self.layers.items() if one is event.value}
            self.layers = {name: one for name, one in self.layers.items() if one is not event.value}
            if not self.layers:
                self._release()

    def _release(self) -> None:
        if self._painter is not None:
            self._painter.cancel()
            self._steps.cancel()
            self._painter.deleteLater()
            self._painter = self._pending = self.block.view = None
            self._is_previewing = False
            self._canvas.viewer.layers.events.removed.disconnect(self._on_removed)
            self.emptied.emit()
