"""Moving a wave: sideways, downstream, and to the detector and back.

Propagators work in place on unnormalised transforms, and the far field keeps its zero frequency
in the corner. The data are shifted once to match, and whoever reads the waves takes out the scale.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from ..geometry import Geometry
from .transforms import WaveBuffer


def shift_ramps(shape: tuple[int, ...], by: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Row and column factors, `(..., h)` and `(..., w)`, that move a spectrum's wave `by` px."""
    by = np.asarray(by, dtype=np.float64)
    rows = np.exp(-2j * np.pi * by[..., :1] * fft.fftfreq(shape[-2]))
    columns = np.exp(-2j * np.pi * by[..., 1:] * fft.fftfreq(shape[-1]))
    return rows.astype(np.complex64), columns.astype(np.complex64)


def shifted(wave: np.ndarray, by: np.ndarray) -> np.ndarray:
    """`wave` moved by (rows, columns), circularly. Leading axes of `by` broadcast."""
    rows, columns = shift_ramps(wave.shape, by)
    return fft.ifft2(fft.fft2(wave) * rows[..., :, None] * columns[..., None, :])


def fresnel_kernel(
    shape: tuple[int, ...], pixel_m: tuple[float, float], wavelength_m: float, distance_m: float
) -> np.ndarray:
    """The factor on an unshifted spectrum that carries its wave `distance_m` downstream."""
    rows, columns = fft.fftfreq(shape[-2], pixel_m[0]), fft.fftfreq(shape[-1], pixel_m[1])
    squared = rows[:, None] ** 2 + columns**2
    return np.exp(-1j * np.pi * wavelength_m * distance_m * squared).astype(np.complex64)


def squared_frequencies(
    shape: tuple[int, ...], geometry: Geometry | None
) -> tuple[np.ndarray, np.ndarray]:
    """Along rows and columns, in cycles per side of a square of the object pixel's area."""
    height, width = (geometry and geometry.pixel_m) or (1, 1)
    rows, columns = fft.fftfreq(shape[-2]), fft.fftfreq(shape[-1])
    return rows**2 * (width / height), columns**2 * (height / width)


def near_field_kernel(shape: tuple[int, ...], geometry: Geometry | None) -> np.ndarray | None:
    """The kernel from sample to detector, by the Fresnel scaling theorem; None in the far field."""
    if geometry is None or not geometry.near_field:
        return None
    assert geometry.pixel_m and geometry.wavelength_m and geometry.distance_m
    distance_m = geometry.distance_m / geometry.magnification
    return fresnel_kernel(shape, geometry.pixel_m, geometry.wavelength_m, distance_m)


def split_positions(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole-pixel window corners, and the fractions by which the probe moves."""
    corners = np.rint(positions).astype(np.int64)
    return corners, positions - corners


def probe_from_pattern(mean_pattern: np.ndarray, geometry: Geometry | None = None) -> np.ndarray:
    """The flat-phased wave at the detector that gives `mean_pattern`, carried to the sample."""
    amplitude = np.sqrt(np.maximum(mean_pattern, 0))
    kernel = near_field_kernel(amplitude.shape, geometry)
    if kernel is None:
        return fft.fftshift(fft.ifft2(fft.ifftshift(amplitude), norm="ortho"))
    return fft.ifft2(fft.fft2(amplitude) * kernel.conj())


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
