"""All that the forward model needs to give a scan's patterns: what a run solves for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..records import like_probe, per_pattern, per_pixel, shared


@dataclass(eq=False, repr=False)
class ProbeVariation:
    """How each pattern's probe differs from the mean one.

    Attributes
    ----------
    tilts
        `(N, 2)`, the beam's direction, as the detector pixels by which a far-field pattern moves.
    focus
        `(N,)`, the extra defocus, times the wavelength over the object pixel's area.
    weights, components
        `(N, K)` and `(K, modes, h, w)`: learnt shapes, and how much of each is added to the probe.
    """

    tilts: np.ndarray = per_pattern()
    focus: np.ndarray = per_pattern()
    weights: np.ndarray = per_pattern()
    components: np.ndarray = like_probe()

    @classmethod
    def steady(cls, count: int, probe_shape: tuple[int, ...], components: int = 0) -> Self:
        shapes = np.zeros((components, *probe_shape), np.complex64)
        return cls(np.zeros((count, 2)), np.zeros(count), np.zeros((count, components)), shapes)


@dataclass(eq=False, repr=False)
class Estimate:
    """`slices` is `(S, H, W)`, upstream first, and `background` is centred like the patterns."""

    slices: np.ndarray = per_pixel(scales_as_probe=-1)
    probe: np.ndarray = like_probe()
    positions: np.ndarray = per_pattern()
    flux: np.ndarray | None = per_pattern(default=None)
    background: np.ndarray | None = shared(default=None)
    variation: ProbeVariation | None = None
    slice_spacing_m: float | None = None
