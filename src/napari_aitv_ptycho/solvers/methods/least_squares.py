"""Full-batch steps that fit the probe, then the object, to the targets pixel by pixel."""

from __future__ import annotations

import numpy as np

from ...optics.modes import intensity
from .alternating import AlternatingMethod


class LeastSquaresMethod(AlternatingMethod):
    # The share of a denominator's peak that is added to it, for pixels that are barely lit.
    probe_floor = object_floor = 1e-6

    def probe_move(self, batch: np.ndarray, step: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return step / (exposure + self.probe_floor * exposure.max())

    def weighting(self, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return probes, intensity(probes)

    def object_move(self, batch: np.ndarray, step: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return step / (weight + self.object_floor * weight.max())
