"""Resolution by Fourier ring correlation between two halves of a scan."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy  # Loads scipy.signal, which is slow to import, on first use.
from scipy import fft
from scipy.spatial import KDTree

from ..control import Control
from ..errors import ScanError
from ..prepare import select_frames
from ..prepare.reframing import cut
from ..prepare.wording import counted
from ..result import Result
from ..scan import Scan
from ..settings import Settings
from ..tuning.trials import run_trial
from .comparison import aligned
from .phase import lit_region

_LEAST_SIDE = 16
_MOST_RINGS = 64
_LEAST_RING_PIXELS = 20


@dataclass(frozen=True, eq=False)
class RingCorrelation:
    """The curves, against cycles per pixel, and half the period at which they first cross.

    Of pixels that are not square, the longer side counts. Curves that never cross give 1 pixel.
    """

    frequency: np.ndarray = field(repr=False)
    correlation: np.ndarray = field(repr=False)
    half_bit: np.ndarray = field(repr=False)
    resolution_px: float
    resolution_m: float | None

    def __str__(self) -> str:
        size = f"{self.resolution_m * 1e9:.3g} nm, " if self.resolution_m else ""
        limit = ", limited by the pixel" if self.resolution_px == 1 else ""
        return f"Half-period resolution {size}{self.resolution_px:.3g} px{limit}"


def split_half_frc(
    scan: Scan, settings: Settings | None = None, *, control: Control | None = None
) -> RingCorrelation:
    """Reconstruct two halves of the patterns apart, and correlate them where both are lit."""
    settings = settings or Settings()
    if len(scan) < 8:
        raise ScanError(
            f"A scan of {counted(len(scan), 'pattern')} is too small to halve. Use a larger one."
        )
    halves = [select_frames(scan, half) for half in _halves(scan.positions, settings.seed)]
    first, second = (
        run_trial(half, settings, control, f"Half {number} of 2")
        for number, half in enumerate(halves, 1)
    )
    offset = _offset(second, halves[1]) - _offset(first, halves[0])
    lit = lit_region(first) & cut(
        lit_region(second), np.rint(offset).astype(int), first.object.shape
    )
    box = _box_inside(lit)
    moved = aligned(second.object, first.object, offset, lit)
    pixel_m = scan.geometry.pixel_m if scan.geometry else None
    return ring_correlation(first.object[box], moved[box], pixel_m)


def ring_correlation(
    first: np.ndarray, second: np.ndarray, pixel_m: tuple[float, float] | None = None
) -> RingCorrelation:
    """The Fourier ring correlation of two aligned images, with van Heel's half-bit threshold."""
    if first.shape != second.shape or first.ndim != 2 or min(first.shape) < _LEAST_SIDE:
        raise ScanError(
            f"The images have shapes {first.shape} and {second.shape}. "
            f"Give two of one shape, at least {_LEAST_SIDE} pixels wide."
        )
    window = np.outer(*(scipy.signal.windows.tukey(side, 0.25) for side in first.shape))
    one, two = (fft.fft2((image - image.mean()) * window).ravel() for image in (first, second))
    pixel = np.divide(pixel_m, max(pixel_m)) if pixel_m else np.ones(2)
    rows, columns = map(fft.fftfreq, first.shape, pixel)
    count = min(_MOST_RINGS, min(first.shape) // 2)
    ring = np.rint(np.hypot(rows[:, None], columns) * 2 * count).astype(int).ravel()

    def ring_sums(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(ring, values, count + 1)[1 : count + 1]

    power = np.sqrt(ring_sums(np.abs(one) ** 2) * ring_sums(np.abs(two) ** 2))
    correlation = ring_sums((one * two.conj()).real) / np.where(power > 0, power, 1)
    pixels = ring_sums(None).clip(1)
    half_bit = (0.2071 + 1.9102 / np.sqrt(pixels)) / (1.2071 + 0.9102 / np.sqrt(pixels))
    frequency = np.arange(1, count + 1) / (2 * count)
    # The innermost rings hold too few pixels to judge by.
    judged = pixels >= _LEAST_RING_PIXELS
    resolution_px = 0.5 / _first_crossing(frequency[judged], (correlation - half_bit)[judged])
    resolution_m = resolution_px * max(pixel_m) if pixel_m else None
    return RingCorrelation(frequency, correlation, half_bit, resolution_px, resolution_m)


def _first_crossing(frequency: np.ndarray, margin: np.ndarray) -> float:
    below = np.flatnonzero(margin < 0)
    if not len(below):
        return 0.5
    pair = [below[0], max(below[0] - 1, 0)]
    return float(np.interp(0, margin[pair], frequency[pair]))


def _halves(positions: np.ndarray, seed: int) -> np.ndarray:
    """Neighbours go to opposite halves, so that each half covers the field evenly."""
    order = KDTree(positions, leafsize=1).indices
    pairs = order[: len(order) // 2 * 2].reshape(-1, 2)
    return np.sort(np.random.default_rng(seed).permuted(pairs, axis=1).T)


def _offset(result: Result, scan: Scan) -> np.ndarray:
    return (result.positions - scan.positions).mean(axis=0)


def _box_inside(lit: np.ndarray) -> tuple[slice, slice]:
    """A rectangle that is nearly all lit, found by peeling off its darkest side."""
    top, bottom, left, right = 0, lit.shape[0], 0, lit.shape[1]
    while min(bottom - top, right - left) >= _LEAST_SIDE:
        box = lit[top:bottom, left:right]
        shares = [side.mean() for side in (box[0], box[-1], box[:, 0], box[:, -1])]
        if min(shares) >= 0.9:
            return slice(top, bottom), slice(left, right)
        peel = np.arange(4) == np.argmin(shares)
        top, bottom, left, right = (top, bottom, left, right) + peel * (1, -1, 1, -1)
    raise ScanError(
        "The two halves of the scan illuminate no common area that is large enough to correlate. "
        "The scan needs more overlap or a larger field."
    )
