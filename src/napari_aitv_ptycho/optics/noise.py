"""The data term: how a modelled intensity is compared with a reading."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

# The offset is at least this many deviations of the read noise, so that few readings are clipped.
_LEAST_OFFSET = 1.5


@dataclass(frozen=True)
class NoiseModel:
    """The Poisson metric of intensities (IPM), or the Gaussian metric of amplitudes (AGM).

    `offset` is added to both reading and model. Read noise then passes for the shot noise of that
    much light, which weights each pixel by both. A reading at the `ceiling` is a lower bound.
    """

    poisson: bool
    gain: float = 1.0
    offset: float = 0.0
    ceiling: float = math.inf

    @classmethod
    def of(cls, name: str, gain: float = 1, read_noise: float = 0) -> Self:
        return cls(name == "poisson", gain, max(read_noise**2 / gain, _LEAST_OFFSET * read_noise))

    @property
    def curvature(self) -> float:
        """The term's second derivative in the modulus, near its minimum."""
        return 2.0 if self.poisson else 1.0
