"""A simulated detector: the modelled patterns, with noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from ...frames import BLOCK_BYTES, spread_indices
from ...geometry import Geometry
from ..estimate import Estimate
from ..forward import modelled_patterns
from .experiment import Simulation

_MOST_EAGER_BYTES = 64 * 2**20


def read_out(truth: Estimate, geometry: Geometry | None, simulation: Simulation) -> Any:
    """The patterns of `truth`, which counts in photons. A large stack is lazy."""
    count, sigma = len(truth.positions), 0.0
    if simulation.noise == "gaussian":
        clean = modelled_patterns(truth, geometry, spread_indices(count, 256))
        sigma = math.sqrt(clean.mean(dtype=np.float64) * 10 ** (-simulation.snr_db / 10))
    detector = _Detector(truth, geometry, simulation, sigma)
    frame_bytes = math.prod(detector.shape[1:]) * detector.dtype.itemsize
    if count * frame_bytes <= _MOST_EAGER_BYTES:
        return detector[:, :, :]
    chunks = (max(1, BLOCK_BYTES // 4 // frame_bytes), -1, -1)
    meta = np.empty((0, 0, 0), detector.dtype)
    return da.from_array(detector, chunks, name=False, meta=meta, fancy=False)


@dataclass(frozen=True, eq=False, repr=False)
class _Detector:
    """An array whose frames are worked out when they are read."""

    truth: Estimate
    geometry: Geometry | None
    simulation: Simulation
    sigma: float
    dtype = np.dtype(np.float32)
    ndim = 3

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.truth.positions), *self.truth.probe.shape[-2:])

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        chosen, simulation = np.arange(self.shape[0])[key[0]], self.simulation
        numbers = np.atleast_1d(chosen)
        frames = modelled_patterns(self.truth, self.geometry, numbers)
        for number, frame in zip(numbers, frames, strict=True):
            rng = np.random.default_rng([simulation.seed, 1, number])
            if simulation.noise == "poisson":
                frame[:] = rng.poisson(frame)
            elif simulation.noise == "gaussian":
                frame[:] = rng.normal(np.sqrt(frame), self.sigma) ** 2
            frame *= simulation.detector_gain
            if simulation.read_noise:
                frame += rng.normal(0, simulation.read_noise, frame.shape)
        return frames[(slice(None) if np.ndim(chosen) else 0, *key[1:])]
