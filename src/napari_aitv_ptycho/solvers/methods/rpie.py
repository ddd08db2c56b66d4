"""rPIE (Maiden, Johnson and Li 2017), a pattern at a time. Gammas of 1 make it ePIE.

With d the change that the measured moduli make to the exit wave:

    window += size conj(probe) d / ((1 - gamma) |probe|^2 + gamma max |probe|^2)
    probe += size conj(window) d / ((1 - gamma) |window|^2 + gamma max |window|^2)
"""

from __future__ import annotations

import numpy as np

from ...optics.modes import intensity
from ..kernels import waves
from ..runtime.streaming import Chunk
from ..state import chosen
from .base import Method


class Rpie(Method):
    def batches(self, rng: np.random.Generator) -> list[np.ndarray]:
        return [rng.permutation(len(self.estimate.positions))]

    def step(self, batch: np.ndarray) -> None:
        self.streamer.one_by_one(batch, self._visit)

    def _visit(self, chunk: Chunk) -> None:
        settings, probe = self.settings, self.estimate.probe
        changes, obj, corners, probes = chunk.at_slice()
        self.misfits[chunk.rows] = self.streamer.fit(chunk, 0.0, np.zeros(1, np.complex64))
        self.residuals[chunk.rows] = intensity(chunk.model.buffer.waves[0]).sum()

        probes = probes[..., : probe.shape[-1]]
        lit, gamma = intensity(probes), chosen(settings.object_gamma)
        weights = chosen(settings.object_step) / ((1 - gamma) * lit + max(gamma, 1e-12) * lit.max())
        probes = probes * weights[:, None]
        # Both steps use the other's old value.
        if settings.update_probe:
            step, unused = np.zeros_like(probe), np.zeros(probe.shape[1:], np.float32)
            waves.add_to_probe(step, unused, changes, obj, corners, chosen(settings.probe_gamma))
            probe += chosen(settings.probe_step) * step
        waves.add_to_object(obj, changes, corners, probes)
        self.clip(corners[0, 0], corners[0, 0] + probe.shape[1])
