"""Drawing neighbouring slices together, for a sample that is alike at every depth."""

from __future__ import annotations

import numpy as np

from ..state import chosen
from .base import Term


class DepthSmoothing(Term):
    def update(self) -> None:
        """A step of diffusion along the depth. At full strength, two slices become equal."""
        slices = self.estimate.slices
        flows = np.diff(slices, axis=0) * np.float32(
            chosen(self.context.settings.depth_smoothing) / 2
        )
        slices[:-1] += flows
        slices[1:] -= flows
