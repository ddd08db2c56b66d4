"""Models of the illumination. Each is centred in its window and has a power of 1.

A defocus is how far the sample stands past the focus, for X-rays and electrons alike.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..errors import ScanError
from .propagation import fresnel_kernel

Shape = tuple[int, int]
Pair = tuple[float, float]


def defocused(
    probe: np.ndarray, pixel_m: Pair, wavelength_m: float, defocus_m: float
) -> np.ndarray:
    """`probe` carried `defocus_m` downstream."""
    return fft.ifft2(
        fft.fft2(probe) * fresnel_kernel(probe.shape, pixel_m, wavelength_m, defocus_m)
    )


def pinhole(shape: Shape, diameter: float, pixel: Pair = (1, 1)) -> np.ndarray:
    """An evenly lit disc. `diameter` and `pixel` share a unit."""
    disc = _disc(shape, (diameter / 2 / pixel[0], diameter / 2 / pixel[1]), "pinhole", "window")
    return _with_unit_power(disc)


def zone_plate(
    shape: Shape,
    pixel_m: Pair,
    wavelength_m: float,
    *,
    outer_zone_m: float,
    central_stop: float = 0,
    defocus_m: float = 0,
) -> np.ndarray:
    """A zone plate's first order. `central_stop` is the stop's share of the plate's diameter."""
    focus = _focus(shape, pixel_m, 1 / (2 * outer_zone_m), central_stop)
    return _with_unit_power(defocused(focus, pixel_m, wavelength_m, defocus_m))


def electron_aperture(
    shape: Shape, pixel_m: Pair, wavelength_m: float, *, semi_angle_rad: float, defocus_m: float = 0
) -> np.ndarray:
    """A converging electron beam with no aberration but defocus, which here equals C10."""
    focus = _focus(shape, pixel_m, semi_angle_rad / wavelength_m, 0)
    return _with_unit_power(defocused(focus, pixel_m, wavelength_m, defocus_m))


def _focus(shape: Shape, pixel_m: Pair, cutoff_per_m: float, central_stop: float) -> np.ndarray:
    """The focal spot of a round pupil that passes spatial frequencies up to `cutoff_per_m`."""
    radii = cutoff_per_m * np.multiply(shape, pixel_m)
    pupil = _disc(shape, tuple(radii), "aperture", "detector")
    if central_stop:
        pupil = pupil - _soft_disc(shape, tuple(radii * central_stop))
    return fft.fftshift(fft.ifft2(fft.ifftshift(pupil)))


def _disc(shape: Shape, radii: Pair, what: str, where: str) -> np.ndarray:
    if min(radii) < 0.5 or any(2 * r > side + 1 for r, side in zip(radii, shape, strict=True)):
        raise ScanError(
            f"The {what} would be {2 * radii[0]:.3g} x {2 * radii[1]:.3g} pixels across, in a "
            f"{where} of {shape[0]} x {shape[1]}. Check its size and units, and the geometry."
        )
    return _soft_disc(shape, radii)


def _soft_disc(shape: Shape, radii: Pair) -> np.ndarray:
    """1 inside an ellipse and 0 outside, with an edge one pixel wide."""
    rows, columns = (np.arange(side) - side // 2 for side in shape)
    reach = np.hypot(rows[:, None] / radii[0], columns / radii[1])
    return np.clip((1 - reach) * min(radii) + 0.5, 0, 1)


def _with_unit_power(wave: np.ndarray) -> np.ndarray:
    return (wave / np.linalg.norm(wave)).astype(np.complex64)
