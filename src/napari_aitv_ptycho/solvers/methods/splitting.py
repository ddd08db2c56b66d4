"""The regulariser's part of an ADMM step: the split v = grad z, on each slice."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...records import per_pixel
from ...regularizers import REGULARIZERS
from ...settings import Settings
from ..kernels import gradient
from ..layout import Box
from ..state import State

# The pixels in a block of rows, which stays in a core's cache from one kernel to the next.
_BLOCK_PIXELS = 2**15


@dataclass(eq=False)
class SplitState:
    """`kernels.gradient` says what these hold."""

    extrapolated_object: np.ndarray = per_pixel(scales_as_probe=-1)
    dual: np.ndarray | None = per_pixel(default=None)


class GradientSplitting:
    """The v-step and its pull on the object. With no regulariser, each call does nothing."""

    def __init__(self, state: State, settings: Settings, wraps: bool) -> None:
        self._state, self._shape, self._wraps = state, settings.alpha, wraps
        self._regularizer = REGULARIZERS.get(settings.regularizer)
        slices = state.estimate.slices
        shape = len(slices), 2, *slices.shape[1:]
        dual = np.zeros(shape, np.complex64) if self._regularizer else None
        self._own = state.attach(SplitState(slices.copy(), dual))
        self.extrapolated = self._own.extrapolated_object
        self._duals = [] if dual is None else list(dual)

    @property
    def beta2(self) -> float:
        return self._state.beta2 if self._duals else 0.0

    def rescale(self, factor: float) -> None:
        for dual in self._duals:
            dual.view(np.float32)[:] *= factor

    def restore_edge(self) -> None:
        """After the object has been moved: where the gradient is zero, so is its dual."""
        for dual in [] if self._wraps else self._duals:
            dual[0, 0], dual[1, :, 0] = 0, 0

    def update(self, first: int, last: int) -> None:
        """v = prox(grad z - y), on a range of rows."""
        for ahead, dual in zip(self.extrapolated, self._duals, strict=False):
            for top, moduli in self._blocks(first, last):
                gradient.begin_dual(ahead, dual, self._wraps, top, moduli)
                self._prox(moduli)
                gradient.end_dual(dual, top, moduli)

    def add_pull(
        self, target: np.ndarray, weight: float, first: int, last: int, depth: int = 0
    ) -> None:
        """target += weight grad^T(v + y - grad z), on a range of one slice's rows."""
        if self._duals:
            gradient.add_pull(target, self._duals[depth], weight, first, last)

    def measure(self, box: Box) -> tuple[float, float]:
        """The penalty, before its weight, and the squared residual of the next v = grad z."""
        penalty = residual = 0.0
        slices = zip(self._state.estimate.slices, self.extrapolated, self._duals, strict=False)
        for obj, ahead, dual in slices:
            assert self._regularizer
            for top, moduli in self._blocks(box.top, box.bottom):
                slopes = gradient.differences(obj, dual, 0.0, self._wraps, top, moduli)
                inside = moduli[..., box.left : box.right].reshape(2, -1)
                penalty += self._regularizer.value(*np.ascontiguousarray(inside), self._shape)
                x = gradient.differences(ahead, dual, 1.0, self._wraps, top, moduli)
                self._prox(moduli)
                residual += gradient.split_residual(x, moduli, slopes, box.left, box.right)
        return penalty, residual

    def _prox(self, moduli: np.ndarray) -> None:
        assert self._regularizer
        threshold = self._state.weight / self._state.beta2
        self._regularizer.prox(*moduli.reshape(2, -1), threshold, self._shape)

    def _blocks(self, first: int, last: int) -> Iterator[tuple[int, np.ndarray]]:
        """Each block's first row, and room for its moduli."""
        width = self.extrapolated.shape[2]
        span = max(1, _BLOCK_PIXELS // width)
        for top in range(first, last, span):
            yield top, np.empty((2, min(span, last - top), width), np.float32)
