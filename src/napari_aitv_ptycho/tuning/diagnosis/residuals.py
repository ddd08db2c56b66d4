"""How much of the patterns' structure a result fails to explain.

A low misfit proves little: under a weak sample, a blank object has one. But noise differs from one
detector pixel to the next and a model's error is speckle, so products of neighbouring pixels of the
residual see only the error, whatever the gain.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...optics.forward import modelled_patterns
from ...result import Result, estimate_of
from ..camera import Camera
from ..sample import Sample, brightness


@dataclass(frozen=True)
class Residuals:
    """A sample's patterns beside their models. Both hold 0 where a reading is not `live`.

    Pixels whose mean is well under `floor` hardly count.
    """

    numbers: np.ndarray
    measured: np.ndarray
    modelled: np.ndarray
    live: np.ndarray
    mean: np.ndarray
    camera: Camera
    floor: float

    @classmethod
    def of(cls, result: Result, sample: Sample) -> Self:
        numbers, firsts = np.unique(sample.numbers, return_index=True)
        frames = sample.frames.reshape(-1, *sample.mean.shape)[firsts]
        live = ~np.isnan(frames)
        modelled = modelled_patterns(estimate_of(result), result.geometry, numbers)
        modelled = np.minimum(modelled, sample.ceiling) * live
        return cls(
            numbers,
            np.where(live, frames, 0),
            modelled,
            live,
            sample.mean,
            sample.camera,
            0.01 * float(sample.mean.mean()),
        )

    @property
    def in_the_beam(self) -> Self:
        """The same with the dark field left aside, which says little of an image's outline."""
        return replace(self, floor=max(self.floor, 0.1 * brightness(self.mean)))

    @cached_property
    def weights(self) -> np.ndarray:
        """One over the size of shot noise, levelled off where the detector is nearly dark."""
        return 1 / np.sqrt(self.mean + np.float32(self.floor + 1e-30))

    @cached_property
    def _error(self) -> tuple[float, float]:
        return self.structure(self._less(self.modelled))

    @cached_property
    def _signal(self) -> tuple[float, float]:
        return self.structure(self._less(self.mean * self.live))

    @property
    def unexplained(self) -> float:
        """The error's structure over that by which patterns differ: 0 is right and 1 is blank.

        Each pattern is first scaled to its model, so that its brightness does not count.
        """
        return self._error[0] / self._scale

    @property
    def doubt(self) -> float:
        """The standard error of `unexplained`."""
        return self._error[1] / self._scale

    @cached_property
    def error(self) -> float:
        """The error's structure with brightness counted, for comparing two fits of one scan."""
        return self.structure(self.measured - self.modelled)[0]

    @property
    def excess(self) -> float:
        """The residual's variance over that of the noise, where the light is."""
        light = self.mean * self.live
        variance = self.camera.gain * self.modelled + self.camera.read_noise**2
        squares = (self.measured - self.modelled) ** 2 * self.weights**2
        noise = (light * variance * self.weights**2).sum(dtype=np.float64)
        return float((light * squares).sum(dtype=np.float64) / (noise + 1e-300))

    @property
    def flickers(self) -> bool:
        """Whether the patterns' brightness is off by much more than the rest of them."""
        return self.error > 2 * (max(self._error[0], 0) + 3 * self._error[1])

    @property
    def noise_share(self) -> float:
        """The power of the noise on the scale of `unexplained`, on which the signal has 1."""
        power = self.camera.gain * (self.modelled * self.weights**2).sum(dtype=np.float64)
        return float(2 * power / self._scale)

    @property
    def has_signal(self) -> bool:
        return self._signal[0] > 5 * self._signal[1]

    @property
    def _scale(self) -> float:
        return max(*self._signal, 1e-300)

    def structure(self, residual: np.ndarray) -> tuple[float, float]:
        """The sum of products of neighbouring weighted pixels, and its standard error."""
        # Where one count lights several pixels, the noise of the nearest is not independent.
        x, lag = residual * self.weights, 3 if self.camera.sharing > 1 else 1
        products = x[:, lag:] * x[:, :-lag], x[:, :, lag:] * x[:, :, :-lag]
        total = sum(each.sum(dtype=np.float64) for each in products)
        squares = sum(np.square(each, dtype=np.float64).sum() for each in products)
        return float(total), float(np.sqrt(squares))

    def _less(self, model: np.ndarray) -> np.ndarray:
        totals = [each.sum(axis=(1, 2), dtype=np.float64) for each in (self.measured, model)]
        scales = (totals[0] / np.maximum(totals[1], 1e-300)).astype(np.float32)
        return self.measured - scales[:, None, None] * model
