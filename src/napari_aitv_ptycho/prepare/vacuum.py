"""A pattern taken with no sample, as the first guess of the probe."""

from __future__ import annotations

import numpy as np
from scipy import fft, signal

from ..frames import dead_values, filled
from ..optics.propagation import probe_from_pattern
from ..scan import Scan
from . import beam
from .reframing import cut, cut_middle, to_spectrum

# The correlation with the scan's own mean pattern, above which an image is taken for a pattern.
_LEAST_LIKENESS = 0.9
_MOST_BINNING = 8


def probe_from_vacuum(image: np.ndarray, scan: Scan, mean: np.ndarray) -> np.ndarray:
    """The focused beam that gives `image`. `mean` is the scan's mean pattern."""
    return probe_from_pattern(_on_the_grid(image, scan, mean)[0], scan.geometry)


def is_vacuum_pattern(image: np.ndarray, scan: Scan, mean: np.ndarray) -> bool:
    """Whether a real image is clearly one of this scan's patterns, and not a probe's magnitude."""
    readings = _readings(image)
    if not readings.any() or readings.min() < -0.05 * readings.max():
        return False
    pattern, reference = _on_the_grid(image, scan, mean)
    amplitude, middle = np.sqrt(reference), cut_middle(readings, mean.shape)
    likeness = _correlation(np.sqrt(pattern), amplitude)
    # A defocused probe's magnitude is an image of the beam too, but it is its square that matches.
    as_magnitude = _correlation(pattern, amplitude)
    if scan.geometry and scan.geometry.near_field:
        rival = as_magnitude
    else:
        rival = _correlation(np.abs(to_spectrum(middle)), amplitude)
    if scan.probe is not None:
        own = np.abs(scan.probe.reshape(-1, *mean.shape)[0])
        rival = 1 if _correlation(middle, own) > 0.999 else rival
    # The two are equal for an evenly lit disc.
    is_intensity = likeness > max(_LEAST_LIKENESS, as_magnitude - 0.003)
    return is_intensity and 1 - likeness < 0.5 * (1 - rival)


def _readings(image: np.ndarray) -> np.ndarray:
    # The largest value of a picture's type is its brightest, and not a gap.
    dead = dead_values(image) & (image.dtype.itemsize > 1)
    return np.zeros(image.shape) if dead.all() else filled(image, ~dead).astype(np.float64)


def _on_the_grid(image: np.ndarray, scan: Scan, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`image` as the scan's patterns now are, and their mean, both with the beam unsplit.

    The scan may have been centred, cropped, binned and padded since it left the detector, and
    the image may not have been. So it is matched to the mean, at each binning that fits.
    """
    pattern, mean = _readings(image).clip(0), mean.clip(0)
    valid = np.ones(mean.shape, bool) if scan.valid_pixels is None else scan.valid_pixels
    if not (scan.geometry and scan.geometry.near_field):
        if beam.is_in_corner(pattern):
            pattern = fft.fftshift(pattern)
        if beam.is_in_corner(mean):
            mean, valid = fft.fftshift(mean), fft.fftshift(valid)
    measured = np.ptp(np.argwhere(valid), axis=0) + 1
    most = int(np.clip(min(np.array(pattern.shape) // measured), 1, _MOST_BINNING))
    choices = [_aligned(_binned(pattern, size), mean, valid) for size in range(1, most + 1)]
    best = max(choices, key=lambda choice: _correlation(np.sqrt(choice), np.sqrt(mean)))
    # The detector's bad pixels are bad in this image too.
    return filled(best, valid), mean


def _binned(image: np.ndarray, size: int) -> np.ndarray:
    height, width = np.array(image.shape) // size
    return image[: height * size, : width * size].reshape(height, size, width, size).sum((1, 3))


def _aligned(pattern: np.ndarray, mean: np.ndarray, valid: np.ndarray) -> np.ndarray:
    if pattern.shape == mean.shape and beam.fills_frame(mean):
        return pattern
    overlap = signal.correlate(np.sqrt(pattern), np.sqrt(mean) * valid, method="fft")
    start = np.array(np.unravel_index(overlap.argmax(), overlap.shape)) - mean.shape + 1
    return cut(pattern, start, mean.shape)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(
        (first * second).sum() / max(np.linalg.norm(first) * np.linalg.norm(second), 1e-300)
    )
