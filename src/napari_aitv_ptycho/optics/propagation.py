"""The forward model in plain numpy: from object and probe to the detector."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..geometry import Geometry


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


def diffract(
    obj: np.ndarray, probe: np.ndarray, positions: np.ndarray, geometry: Geometry | None = None
) -> np.ndarray:
    """Noise-free centred intensities, `(N, h, w)`, for windows at `positions` in `obj`."""
    modes = probe.reshape(-1, *probe.shape[-2:])
    height, width = modes.shape[1:]
    kernel = near_field_kernel(modes.shape, geometry)
    patterns = np.empty((len(positions), height, width), np.float32)
    for pattern, (row, column), fraction in zip(patterns, *split_positions(positions), strict=True):
        moved = shifted(modes, fraction) if fraction.any() else modes
        wave = fft.fft2(moved * obj[row : row + height, column : column + width], norm="ortho")
        if kernel is None:
            wave = fft.fftshift(wave, axes=(1, 2))
        else:
            # The detector stands still with the probe, so the hologram moves back.
            wave = shifted(fft.ifft2(wave * kernel, norm="ortho"), -fraction)
        pattern[:] = (wave.real**2 + wave.imag**2).sum(axis=0)
    return patterns


def probe_from_pattern(mean_pattern: np.ndarray, geometry: Geometry | None = None) -> np.ndarray:
    """The flat-phased wave at the detector that gives `mean_pattern`, carried to the sample."""
    amplitude = np.sqrt(np.maximum(mean_pattern, 0))
    kernel = near_field_kernel(amplitude.shape, geometry)
    if kernel is None:
        return fft.fftshift(fft.ifft2(fft.ifftshift(amplitude), norm="ortho"))
    return fft.ifft2(fft.fft2(amplitude) * kernel.conj())
