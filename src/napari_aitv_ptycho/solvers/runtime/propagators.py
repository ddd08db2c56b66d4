"""Carrying a few exit waves to the detector and back, in place.

Transforms are unnormalised, and the far field keeps its zero frequency in the corner: the data
are shifted once to match, and the kernel between the transforms takes out the scale.
"""

from __future__ import annotations

import math
import threading

import numpy as np
from scipy import fft

from ...geometry import Geometry
from ...optics.propagation import near_field_kernel, shift_ramps
from ..kernels.waves import ROW_PADDING

try:
    import pyfftw
except ImportError:
    pyfftw = None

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


class FarField:
    """Fraunhofer diffraction: one FFT each way."""

    def arrange(self, patterns: np.ndarray) -> np.ndarray:
        """Centred patterns in the order in which `forward` leaves their pixels."""
        return fft.ifftshift(patterns, axes=(-2, -1))

    def centred(self, patterns: np.ndarray) -> np.ndarray:
        return fft.fftshift(patterns, axes=(-2, -1))

    def forward(self, buffer: WaveBuffer, fractions: np.ndarray) -> None:
        buffer.forward(len(fractions))

    def backward(self, buffer: WaveBuffer, fractions: np.ndarray) -> None:
        buffer.backward(len(fractions))


class NearField:
    """Fresnel propagation: two FFTs each way."""

    def __init__(self, kernel: np.ndarray) -> None:
        self._kernel = kernel / np.float32(math.sqrt(kernel.size))

    def arrange(self, patterns: np.ndarray) -> np.ndarray:
        return patterns

    centred = arrange

    def forward(self, buffer: WaveBuffer, fractions: np.ndarray) -> None:
        # The detector stands still with the probe, so the probe's sub-pixel shift is undone.
        self._filter(buffer, self._kernel, -fractions)

    def backward(self, buffer: WaveBuffer, fractions: np.ndarray) -> None:
        self._filter(buffer, self._kernel.conj(), fractions)

    def _filter(self, buffer: WaveBuffer, kernel: np.ndarray, shifts: np.ndarray) -> None:
        waves = buffer.waves[: len(shifts)]
        buffer.forward(len(shifts))
        waves *= kernel
        if shifts.any():
            rows, columns = shift_ramps(kernel.shape, shifts)
            waves *= rows[:, None, :, None]
            waves *= columns[:, None, None, :]
        buffer.backward(len(shifts))


Propagator = FarField | NearField


def propagator_for(frame_shape: tuple[int, int], geometry: Geometry | None) -> Propagator:
    kernel = near_field_kernel(frame_shape, geometry)
    return FarField() if kernel is None else NearField(kernel)
