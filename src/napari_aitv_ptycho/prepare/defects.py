"""Finding a detector's gaps, hot pixels and saturation. In doubt, a pixel is good."""

from __future__ import annotations

import numpy as np

from ..frames import dead_values
from .survey import Survey

# What integer detectors write in their gaps, as it looks after a cast to a wider type.
_CAST_GAP_MARKS = (2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1, 2**32)
# Fully developed speckle passes this factor over its neighbours in one pixel of ten million.
_HOT_FACTOR = 10
_LEAST_FRAMES = 8


def gap_pixels(found: Survey) -> np.ndarray:
    """Pixels that are dead in nearly every frame, or that always hold a negative or gap value."""
    constant = (found.peak - found.mean <= 1e-9 * np.abs(found.mean)) & (len(found.numbers) > 1)
    marked = (found.peak < 0) | np.isin(found.peak, _CAST_GAP_MARKS)
    return (found.dead_share >= 0.9) | (constant & marked)


def hot_pixels(found: Survey, valid: np.ndarray, dark: np.ndarray | float) -> np.ndarray:
    """Lone pixels that are bright in every frame, or now and then far brighter than the beam."""
    if len(found.numbers) < _LEAST_FRAMES or min(valid.shape) < 8:
        return np.zeros_like(valid)
    mean, peak = (np.where(valid, image - dark, 0).clip(0) for image in (found.mean, found.peak))
    # Speckle and sparse counts vary from frame to frame by their mean or more.
    hot = _lone(mean, (mean > 0) & (found.deviation < 0.7 * mean))
    beam_level = np.sort(peak, axis=None)[-16 - peak.size // 1000]
    if beam_level > 0:
        hot |= _lone(peak, peak > _HOT_FACTOR * beam_level)
    return hot & ~_where_a_direct_beam_falls(np.where(hot, 0, mean))


def saturation_level(frames: np.ndarray, valid: np.ndarray) -> float | None:
    """The top of a converter's range, 2**n - 1, if readings pile up there."""
    values = frames[valid & ~dead_values(frames)]
    top = float(values.max(initial=0))
    if top < 255 or not np.log2(top + 1).is_integer():
        return None
    at_top = np.count_nonzero(values == top)
    # A picture that is scaled to its own maximum has that value once or twice, and is not clipped.
    tops = ((frames == top) & valid).sum(axis=(1, 2))
    is_scaled = (frames.max(axis=(1, 2)) >= top - 1).all() and np.median(tops) <= 2 < (
        frames == top
    ).any(axis=0).sum() / 2
    just_under = np.count_nonzero((values >= top - 4) & (values < top))
    return top if at_top >= 8 + 2 * just_under and not is_scaled else None


def _lone(image: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """The suspects that tower over their 5 x 5 block, alone or as a pair, and have no flanks."""
    # The block wraps round, because the zero frequency may lie in the corner.
    blocks = np.lib.stride_tricks.sliding_window_view(np.pad(image, 2, "wrap"), (5, 5))
    quiet_sides = np.minimum(blocks[..., 1, 2], blocks[..., 3, 2])
    suspect = suspect & (image > _HOT_FACTOR * quiet_sides)
    around, own = blocks[suspect].reshape(-1, 25), image[suspect]
    towers = own > _HOT_FACTOR * np.sort(around, axis=1)[:, -3]
    distance = np.hypot(*(np.indices((5, 5)) - 2)).ravel()
    flanks = np.median(around[:, distance == 1], axis=1)
    surroundings = around[:, distance >= 2].mean(axis=1)
    suspect[suspect] = towers & (flanks <= 3 * surroundings + 1e-4 * own)
    return suspect


def _where_a_direct_beam_falls(scattered: np.ndarray) -> np.ndarray:
    """A plane wave's beam is one pixel: in the middle, in the corner, or amid its scattering."""
    height, width = scattered.shape
    near = np.zeros(scattered.shape, bool)
    near[0, 0] = near[height // 2, width // 2] = True
    row, column = np.unravel_index(scattered.argmax(), scattered.shape)
    near[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2] |= scattered.any()
    return near
