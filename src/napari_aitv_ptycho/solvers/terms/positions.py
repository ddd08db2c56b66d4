"""Position refinement: a step for each window, and a faster one for the errors that all share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...records import Extent, shared, slots
from ..context import Context
from ..kernels import waves
from ..runtime.streaming import Chunk
from .base import Term

# Until the object has some detail, its gradient says nothing of where a window is.
_FIRST_EPOCH = 3
_MOST_PIXELS_A_STEP, _DAMPING = 0.5, 0.1
_MOMENTUM, _STAGE_RATE = 0.7, 1.5
_DERIVATIVE = np.array([1, -8, 0, 8, -1]) / 12


@dataclass(eq=False)
class PositionState:
    stage_move: np.ndarray = shared()


def stage_basis(positions: np.ndarray) -> np.ndarray:
    """Orthogonal columns that span an offset, an affine map and a cubic drift in time."""
    time = np.linspace(-1, 1, len(positions))
    columns = [np.ones(len(time)), *(positions - positions.mean(axis=0)).T, time, time**2, time**3]
    return np.linalg.qr(np.column_stack(columns))[0] * np.sqrt(len(time))


class Positions(Term):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        layout, own = context.layout, context.tile.patterns
        self._nominal, self._basis = layout.positions[own], stage_basis(layout.positions)[own]
        self._own = self.state.attach(PositionState(np.zeros((self._basis.shape[1], 2))))
        self.sums = np.zeros((len(own), 2, 2))

    def observe(self, chunk: Chunk, depth: int) -> None:
        self.sums[chunk.rows] += waves.position_sums(*chunk.at_slice(depth))

    def update(self) -> None:
        pull, power = self.sums[:, 0].copy(), self.sums[:, 1].copy()
        self.sums.fill(0)
        if self.state.epoch < _FIRST_EPOCH:
            return
        step = self.newton_step(pull, power, _DAMPING)
        step = step.clip(-_MOST_PIXELS_A_STEP, _MOST_PIXELS_A_STEP)
        # The object bends to follow an error that neighbours share, so each hardly sees it.
        # That part of the step has momentum, and takes the object with it.
        common, move = self.regression(self._basis, step), self._own.stage_move
        move[:] = _MOMENTUM * move + _STAGE_RATE * common
        step += np.einsum("ja,ab->jb", self._basis, move - common)
        self._carry_object(np.einsum("ja,ab->jb", self._basis, move))
        errors = self.estimate.positions - self._nominal + step
        # Short of the margin, so that rounding cannot carry a window out of the object.
        reach = self.context.layout.margin - 1
        self._move_to(self._nominal + (errors - self.mean(errors)).clip(-reach, reach))

    def _carry_object(self, moves: np.ndarray) -> None:
        """Warp the object, to first order, by the affine part of the windows' moves."""
        layout, held = self.context.layout, self.context.tile.held
        middle = layout.positions.mean(axis=0)
        slopes = self.regression(self._nominal - middle, moves).astype(np.float32)
        middle = middle + np.array(layout.frame_shape) // 2
        rows = np.arange(held.top, held.bottom, dtype=np.float32)[:, None] - np.float32(middle[0])
        columns = np.arange(held.left, held.right, dtype=np.float32) - np.float32(middle[1])
        objects = [s.value for s in slots(self.state, Extent.PIXEL) if s.scales_as_probe == -1]
        for axis in range(2):
            shift = (rows * slopes[0, axis] + columns * slopes[1, axis]).clip(
                -_MOST_PIXELS_A_STEP, _MOST_PIXELS_A_STEP
            )
            change = shift * ndimage.correlate1d(self.estimate.slices, _DERIVATIVE, axis + 1)
            for each in objects:
                each -= change

    def _move_to(self, positions: np.ndarray) -> None:
        """A multiplier stays where it is on the sample when its window jumps by a pixel."""
        jumps = (np.rint(positions) - np.rint(self.estimate.positions)).astype(int)
        self.estimate.positions[:] = positions
        table = self.state.multipliers
        for row in np.flatnonzero(jumps.any(axis=1))[:, None]:
            table.write(row, np.roll(table.read(row), -jumps[row[0]], axis=(2, 3)))
