"""Position refinement: a damped Gauss-Newton step for each window, once an epoch."""

from __future__ import annotations

import numpy as np

from ..kernels import waves as kernels
from ..methods.base import Context
from ..runtime.streaming import Chunk

# Until the object has some detail, its gradient says nothing of where a window is.
_FIRST_EPOCH = 3
_RATE, _MOST_PIXELS_A_STEP = 1.0, 0.5
# Holds still the windows that see little detail, as a share of the mean curvature.
_DAMPING = 0.1


class PositionRefiner:
    def __init__(self, context: Context) -> None:
        self._state, self._sweeper, self._team = context.state, context.sweeper, context.team
        layout = context.layout
        self._total, self._reach = len(layout.positions), layout.margin
        self._reported = layout.positions[context.tile.patterns]
        self._sums = np.zeros((len(self._reported), 2, 2))

    def observe(self, chunk: Chunk) -> None:
        """Note how each window would move, from the new multipliers in the chunk's waves."""
        arguments = chunk.waves, self._state.object, chunk.corners, chunk.probes
        self._sums[chunk.rows] = kernels.position_sums(*arguments)

    def move_windows(self) -> None:
        state = self._state
        if state.epoch < _FIRST_EPOCH:
            return
        # beta1 L is the data term's gradient.
        pull, curvature = state.beta1 * self._sums[:, 0], self._sums[:, 1]
        floor = _DAMPING * self._team.total(curvature.sum(axis=0))[0] / self._total + 1e-300
        step = np.nan_to_num(_RATE * pull / (curvature + floor))
        errors = (
            state.positions - self._reported + step.clip(-_MOST_PIXELS_A_STEP, _MOST_PIXELS_A_STEP)
        )
        errors -= self._team.total(errors.sum(axis=0))[0] / self._total
        before = self._sweeper.corners
        # Short of the margin, so that rounding cannot carry a window out of the object.
        state.positions[:] = self._reported + errors.clip(1 - self._reach, self._reach - 1)
        self._sweeper.place_windows()
        moves = self._sweeper.corners - before
        for row in np.flatnonzero(moves.any(axis=1))[:, None]:
            rolled = np.roll(state.multipliers.read(row), -moves[row[0]], axis=(2, 3))
            state.multipliers.write(row, rolled)
