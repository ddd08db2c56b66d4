"""One image of incoherent light in every pattern. The prox treats it as one more mode."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...records import shared
from ..context import Context
from ..runtime.streaming import Chunk
from ..runtime.threads import ThreadSum
from .base import Term

_FIRST_EPOCH, _RATE, _MOMENTUM = 1, 0.5, 0.7


@dataclass(eq=False)
class BackgroundState:
    background_move: np.ndarray = shared()


class Background(Term):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.sums = ThreadSum(context.pool, (2, *context.layout.frame_shape), np.float32)
        self._own = self.state.attach(BackgroundState(np.zeros_like(self.sums.total[0])))

    def light_sums(self, chunk: Chunk) -> np.ndarray:
        return self.sums[chunk.thread]

    def update(self) -> None:
        """Move it by a share of each pixel's weighted mean residual."""
        background, context = self.estimate.background, self.context
        assert background is not None
        residual, weight = context.communicator.total(self.sums.take())[0]
        if self.state.epoch >= _FIRST_EPOCH:
            step = np.divide(residual, weight, out=np.zeros_like(weight), where=weight > 0)
            move = self._own.background_move
            wanted = _MOMENTUM * move + _RATE * context.streamer.propagator.centred(step)
            np.maximum(wanted, -background, out=move)
            background += move
