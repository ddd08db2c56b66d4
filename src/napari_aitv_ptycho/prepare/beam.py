"""Where the direct beam lies in a mean pattern."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

_LEAST_OFFSET_PX = 1.5
_LEAST_SYMMETRY = 0.8


def is_in_corner(mean: np.ndarray) -> bool:
    """Whether the beam is split over the frame's corners."""
    above_background = (mean - np.median(mean)).clip(0)
    middle = tuple(slice(side // 4, side - side // 4) for side in mean.shape)
    in_corners = fft.fftshift(above_background)[middle].sum()
    return bool(in_corners > 4 * above_background[middle].sum() and not fills_frame(mean, True))


def fills_frame(mean: np.ndarray, from_corner: bool = False) -> bool:
    """Whether the light reaches the frame's edges, as a hologram's does."""
    smooth = ndimage.uniform_filter(fft.fftshift(mean) if from_corner else mean, 3)
    edges = np.concatenate([smooth[0], smooth[-1], smooth[:, 0], smooth[:, -1]])
    return bool(np.median(edges) > 0.1 * smooth.max())


def off_center_beam(mean: np.ndarray) -> np.ndarray | None:
    """The beam's (row, column), if it is clearly not the middle of the frame.

    This is the point about which the pattern is most symmetric. A centre of mass would be pulled
    aside by background, gaps and uneven light.
    """
    if fills_frame(mean):
        return None
    amplitude = ndimage.gaussian_filter(np.sqrt((mean - np.median(mean)).clip(0)), 1)
    if not amplitude.any():
        return None
    # Entry 2c compares the pattern with its reflection through c, and is 1 if they are equal.
    doubled = 2 * np.array(mean.shape)
    symmetry = fft.irfft2(fft.rfft2(amplitude, doubled) ** 2, doubled) / (amplitude**2).sum()
    center = np.array(np.unravel_index(symmetry.argmax(), symmetry.shape)) / 2
    middle = np.array(mean.shape) // 2
    clear = symmetry.max() > _LEAST_SYMMETRY and (
        1 - symmetry.max() < 0.5 * (1 - symmetry[tuple(2 * middle)])
    )
    return center if clear and np.abs(center - middle).max() >= _LEAST_OFFSET_PX else None
