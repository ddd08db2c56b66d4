"""One image of incoherent light in every pattern. The prox treats it as one more mode."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...records import shared
from ..context import Context
from ..runtime.streaming import Chunk
from ..runtime.threads import ThreadSum
from .base import Term

_FIRST_EPOCH, _RATE, _MOMENTUM = 1, 0.5, 0.7
# A pixel is drawn to its neighbours by the beam's share of its light, to this power.
_SMOOTHING_POWER = 8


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
            self._smooth_under_beam(background, context.streamer.propagator.centred(weight))

    def _smooth_under_beam(self, background: np.ndarray, weight: np.ndarray) -> None:
        """Under the direct beam the probe can make up for any background, so neighbours decide.

        A pixel's mean weight is one over its intensity, so the darkest neighbours count most.
        """
        noise = self.context.noise
        own_share = (background + noise.offset + noise.gain / 10) * weight / self.count
        moment, mass = (ndimage.gaussian_filter(each, 1) for each in (background * weight, weight))
        around = np.divide(moment, mass, out=background.copy(), where=mass > 0)
        background += (1 - own_share.clip(0, 1)) ** _SMOOTHING_POWER * (around - background)
