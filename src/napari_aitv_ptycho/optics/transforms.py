"""Buffers of a few waves, with unnormalised 2-D transforms in place."""

from __future__ import annotations

import threading

import numpy as np
from scipy import fft

try:
    import pyfftw
except ImportError:
    pyfftw = None

# Rows of a power-of-two length fight over the same cache sets in the column transforms.
ROW_PADDING = 8
_PLANNING = threading.Lock()


class WaveBuffer:
    """Room for a few waves, with 2-D transforms of the first `count`: pyFFTW's or scipy's."""

    def __init__(self, most: int, shape: tuple[int, int, int]) -> None:
        modes, height, width = shape
        allocate = pyfftw.zeros_aligned if pyfftw else np.zeros
        self.padded = allocate((most, modes, height, width + ROW_PADDING), np.complex64)
        self.waves = self.padded[..., :width]
        self._plans: dict[tuple[int, str], list[pyfftw.FFTW]] = {}
        self._spare = allocate(self.padded.shape, np.complex64)[..., :width]

    def forward(self, count: int) -> None:
        if pyfftw:
            self._run_fftw(count, "FFTW_FORWARD")
        else:
            self._keep(fft.fft2(self.waves[:count], overwrite_x=True, workers=1))

    def backward(self, count: int) -> None:
        if pyfftw:
            self._run_fftw(count, "FFTW_BACKWARD")
        else:
            self._keep(fft.ifft2(self.waves[:count], norm="forward", overwrite_x=True, workers=1))

    def _keep(self, transformed: np.ndarray) -> None:
        # overwrite_x allows scipy to work in place, but does not promise it.
        if not np.may_share_memory(transformed, self.padded):
            self.waves[: len(transformed)] = transformed

    def _run_fftw(self, count: int, direction: str) -> None:
        if (count, direction) not in self._plans:
            here, there = self.waves[:count], self._spare[:count]
            # A measured plan differs from run to run, and its rounding with it. Estimated plans
            # are quickest an axis at a time and out of place.
            with _PLANNING:
                self._plans[count, direction] = [
                    pyfftw.FFTW(source, target, (axis,), direction, flags=("FFTW_ESTIMATE",))
                    for source, target, axis in ((here, there, 3), (there, here, 2))
                ]
        for plan in self._plans[count, direction]:
            plan.execute()
