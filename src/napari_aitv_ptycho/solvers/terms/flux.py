"""A brightness for each pattern. The wave's derivative by its log amplitude is the wave itself."""

from __future__ import annotations

import numpy as np

from ..context import Context
from ..kernels import waves
from ..runtime.streaming import Chunk
from .base import Term

# Against a blank object, the flux would take up the sample's absorption.
_FIRST_EPOCH = 1
_RATE, _MOST_A_STEP = 0.7, 0.5


class Flux(Term):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.sums = np.zeros((len(self.estimate.positions), 2))

    def observe(self, chunk: Chunk, depth: int) -> None:
        if depth == 0:
            by_row, _ = waves.beam_sums(*chunk.at_slice(0))
            self.sums[chunk.rows] = by_row[:, ::2].sum(axis=2)

    def update(self) -> None:
        flux = self.estimate.flux
        assert flux is not None
        if self.state.epoch >= _FIRST_EPOCH:
            # All of this change is in the modulus, which halves the step; the square doubles it.
            step = _RATE * self.newton_step(self.sums[:, 0], self.sums[:, 1], damping=1e-3)
            flux *= np.exp(step.clip(-_MOST_A_STEP, _MOST_A_STEP))
            flux /= self.mean(flux)
