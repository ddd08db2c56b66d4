"""A brightness for each pattern. The wave's derivative by its log amplitude is the wave itself."""

from __future__ import annotations

import numpy as np

from ..context import Context
from ..kernels import waves
from ..runtime.streaming import Chunk
from .base import Term

# Against a blank object, the flux would take up the sample's absorption.
_FIRST_EPOCH = 1
_RATE, _DAMPING, _MOST_A_STEP = 0.7, 1e-3, 0.5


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
            pull, power = self.sums.T
            # A detector sees all of this change, and the flux is the amplitude's square.
            step = 2 * _RATE * self.newton_step(pull, power + _DAMPING * self.mean(power))
            flux *= np.exp(step.clip(-_MOST_A_STEP, _MOST_A_STEP))
            flux /= self.mean(flux)
