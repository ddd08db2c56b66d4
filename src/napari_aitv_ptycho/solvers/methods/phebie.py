"""PHeBIE (Hesse, Luke, Sabach and Tam 2015), with a step size for each pixel.

Proximal gradient steps on sum_j |psi_j - T_j|^2, in the probe and then the object, each a
fraction of the inverse of that pixel's Lipschitz constant. T_j is the projection of psi_j onto
the measured moduli; the proximal weight on the previous T_j is taken to its limit of 0.
"""

from __future__ import annotations

import numpy as np

from ..state import chosen
from .least_squares import LeastSquaresMethod


class Phebie(LeastSquaresMethod):
    carries_multipliers = False
    probe_floor = object_floor = 1e-4

    def probe_move(self, batch: np.ndarray, step: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return chosen(self.settings.probe_step) * super().probe_move(batch, step, exposure)

    def object_move(self, batch: np.ndarray, step: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return chosen(self.settings.object_step) * super().object_move(batch, step, weight)
