"""The probe as a bundle of rays, one for each spatial frequency."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import fft

from ...optics.modes import intensity

# The beam ends where its spectrum falls to this share of the typical intensity within it.
_EDGE = 0.003


class Beam:
    """`inside` is near 1 within the beam, and near 0 outside, where the spectrum is noise."""

    def __init__(self, probe: np.ndarray) -> None:
        self._probe, self.spectrum = probe.copy(), fft.fft2(probe, norm="forward")
        lit = intensity(self.spectrum).astype(np.float64)
        self.inside = lit / (lit + _EDGE * (lit**2).sum() / lit.sum())
        self._weights = lit * self.inside

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Over the last two axes, by the rays' intensities."""
        return (values * self._weights).sum(axis=(-2, -1)) / self._weights.sum()

    def derivative(self, phase: np.ndarray) -> np.ndarray:
        """The probe's change as the beam takes up `phase`, less the mean phase, which is unseen."""
        change = 1j * (phase - self.mean(phase)) * self.inside * self.spectrum
        return fft.ifft2(change, norm="forward")

    @cached_property
    def frequencies(self) -> np.ndarray:
        """`(2, h, w)`, along rows and columns, from the beam's centre."""
        grid = np.array(np.meshgrid(*map(fft.fftfreq, self.inside.shape), indexing="ij"))
        return grid - self.mean(grid)[:, None, None]

    def stretching_phases(self) -> np.ndarray:
        """`[a, b]` is the phase that moves each ray along axis b by its place along axis a.

        It is the defocus and astigmatism that come closest. A probe that has neither gives none.
        Outside the beam it is 0. The stray light that a probe holds there would be turned by whole
        radians, and its pull would set the warp swinging.
        """
        frequencies, (height, width) = self.frequencies, self.inside.shape
        places = np.arange(height)[:, None] - height // 2, np.arange(width) - width // 2
        moved = (fft.fft2(place * self._probe, norm="forward") for place in places)
        moments = np.array([(self.spectrum.conj() * each).real.sum(axis=0) for each in moved])
        pulls = np.einsum("aij,bij->ab", frequencies * self.inside, moments) / self._weights.sum()
        gram = self.mean(frequencies[:, None] * frequencies)
        spread = np.linalg.lstsq(np.nan_to_num(gram), np.nan_to_num(pulls))[0]
        rays = np.einsum("cij,ca->aij", frequencies, spread)
        return -np.pi * rays[:, None] * frequencies * self.inside
