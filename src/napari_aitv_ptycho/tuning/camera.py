"""The detector's gain, read off the noise in a sample of patterns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft

from .sample import Sample

_PATCH = 16
# Spatial frequencies past this, in cycles a pixel, hold little but noise.
_NOISE_BAND = 0.48


class Gain(NamedTuple):
    """Variance over mean of a pixel's reading, and whether the readings are whole counts of it."""

    value: float
    counts: bool


def estimate_gain(sample: Sample) -> Gain:
    measured = _variance_over_mean(sample)
    quantum = _quantum(sample.pairs[..., sample.valid])
    # Signal can only add to the measured ratio, so a quantum a little under it is the gain.
    if quantum and measured < 4 * quantum:
        return Gain(quantum, counts=True)
    return Gain(max(measured, 1e-9 * float(sample.mean.max())), counts=False)


def _variance_over_mean(sample: Sample) -> float:
    """White noise power over intensity, in the calmer patches of the detector.

    A probe smaller than its window makes smooth speckle, whereas noise differs from pixel to pixel.
    The difference of two patterns removes the probe's own sharp edges.
    """
    pairs = sample.pairs
    side = min(*pairs.shape[-2:], int(np.clip(min(pairs.shape[-2:]) // 4, 6, _PATCH)))
    taper = np.hanning(side + 2)[1:-1].astype(np.float32)
    taper = taper[:, None] * taper

    def patches(frames: np.ndarray) -> np.ndarray:
        rows, columns = (length // side for length in frames.shape[-2:])
        cut = frames[..., : rows * side, : columns * side]
        return cut.reshape(-1, rows, side, columns, side).swapaxes(2, 3)

    scale = sample.mean.max()
    spectra = fft.rfft2(patches((pairs[:, 0] - pairs[:, 1]) / scale) * taper)
    band = np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side)) > _NOISE_BAND
    noise = (np.abs(spectra[..., band]) ** 2).mean(axis=-1).sum(axis=0)
    light = (patches(pairs.sum(axis=(0, 1)) * sample.valid / scale)[0] * taper**2).sum((2, 3))
    lit = light > 0
    return float(np.quantile(noise[lit] / light[lit], 0.15) * scale) if lit.any() else 0.0


def _quantum(values: np.ndarray) -> float | None:
    """The step of which the lowest readings are all whole multiples, if there is one."""
    levels = np.unique(values[:4])[:64].astype(np.float64)
    if len(levels) < 2:
        return None
    step = np.diff(levels).min()
    step = levels[-1] / np.rint(levels[-1] / step)
    multiples = levels / step
    # Far up, the spacing of float32 would pass for a quantum.
    whole = multiples[-1] < 1e5 and np.abs(multiples - np.rint(multiples)).max() < 0.02
    return float(step) if whole else None
