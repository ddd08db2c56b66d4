"""A result along a line, and by spatial frequency."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy  # Loads scipy.signal, which is slow to import, on first use.
from scipy import fft, ndimage

from ..errors import ScanError

_MOST_SIDE = 2048
_MOST_RINGS = 128


@dataclass(frozen=True, eq=False, repr=False)
class LineProfile:
    """`distance` is in the unit of the pixel size that was given. The phase has no jumps."""

    distance: np.ndarray
    magnitude: np.ndarray
    phase: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class PowerSpectrum:
    """`image` has zero frequency in its middle, and `power` is its mean on rings of `frequency`.

    That is in cycles per unit of the pixel size that was given.
    """

    image: np.ndarray
    frequency: np.ndarray
    power: np.ndarray


def line_profile(
    image: np.ndarray, ends: np.ndarray, pixel: tuple[float, float] = (1, 1)
) -> LineProfile:
    """A complex image between two (row, column), at about every pixel that lies inside it."""
    span = ends[1] - ends[0]
    shares = np.linspace(0, 1, min(math.ceil(np.hypot(*span)), 4 * max(image.shape)) + 1)
    places = ends[0] + shares[:, None] * span
    inside = ((places >= 0) & (places <= np.subtract(image.shape, 1))).all(axis=1)
    if inside.sum() < 2:
        raise ScanError("The line is too short, or lies outside the image. Draw another.")
    # Taking the four neighbours by hand spares scipy a copy of the whole image.
    places = places[inside]
    corners = np.minimum(places.astype(int), np.subtract(image.shape, 2))
    around = np.array([image[tuple((corners + at).T)] for at in np.ndindex(2, 2)])
    down, across = (places - corners).T
    weights = np.array([a * b for a in (1 - down, down) for b in (1 - across, across)])
    return LineProfile(
        shares[inside] * np.hypot(*span * pixel),
        (weights * np.abs(around)).sum(axis=0),
        np.unwrap(np.angle((weights * around).sum(axis=0))),
    )


def power_spectrum(image: np.ndarray, pixel: tuple[float, float] = (1, 1)) -> PowerSpectrum:
    """Of a complex image less its mean, with its edges tapered. Of a large one, the middle."""
    if min(image.shape) < 8:
        raise ScanError(
            f"An image of shape {image.shape} is too small for a spectrum. Give a larger one."
        )
    top, left = np.maximum(np.subtract(image.shape, _MOST_SIDE) // 2, 0)
    image = image[top : top + _MOST_SIDE, left : left + _MOST_SIDE]
    window = np.outer(*(scipy.signal.windows.hann(side) for side in image.shape))
    level = np.average(image, weights=window)
    power = np.abs(fft.fft2((image - level) * window)) ** 2 / np.square(window).sum()
    rows, columns = map(fft.fftfreq, image.shape, pixel)
    count, highest = min(_MOST_RINGS, min(image.shape) // 2), 0.5 / max(pixel)
    ring = np.rint(np.hypot(rows[:, None], columns) / highest * count).astype(int)
    rings = np.arange(1, count + 1)
    mean = ndimage.mean(power, ring, rings)
    return PowerSpectrum(fft.fftshift(power).astype(np.float32), rings * highest / count, mean)
