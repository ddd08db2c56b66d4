"""Steps that are too long or too short to be meant. Nothing here reads a pattern."""

from __future__ import annotations

import numpy as np

from ..scan import Scan, stray_positions, typical_step
from .wording import counted, listed

# No instrument is set to take more than 25 patterns for each pixel of the image.
_LEAST_SPACING_PX = 0.2


def step_warnings(scan: Scan) -> list[str]:
    """What the positions alone, with the probe guess, show to be wrong."""
    positions = np.delete(scan.positions, stray_positions(scan.positions, scan.frame_shape), axis=0)
    step, probe_width = typical_step(positions), _probe_width(scan)
    # A guess is often narrower than the true probe.
    widest = min(1.5 * (probe_width or np.inf), *scan.frame_shape)
    if not 0 < step < widest:
        found = f"{step:.3g} pixels apart" if step else "all in one place"
        return [
            f"The positions are {found}, and the probe is at most {widest:.3g} pixels wide, so "
            "the scan has no overlap to fix the phase. Check the positions' units and the probe."
        ]
    sides = np.ptp(positions, axis=0)
    # A fly scan's steps are short along its lines and long between them.
    spacing = max(step, float(np.sqrt(sides.prod() / len(positions))))
    is_near_field = scan.geometry is not None and scan.geometry.near_field
    width = probe_width if probe_width and not is_near_field else min(scan.frame_shape) / 4
    if spacing < _LEAST_SPACING_PX or (sides.max() < width / 2 and spacing < width / 20):
        return [
            f"The positions are {step:.3g} pixels apart and span only {sides.max():.3g} pixels, "
            "so the probe hardly moves. Their unit, or that of the pixel size, is probably wrong."
        ]
    return []


def describe_strays(numbers: np.ndarray) -> str:
    frames = counted(len(numbers), "frame")
    return f"{frames} with a position far from all the others: {listed(numbers.tolist())}"


def _probe_width(scan: Scan) -> float | None:
    """The diameter of a disc as large as the pixels that hold 95% of the guess's power."""
    if scan.probe is None:
        return None
    modes = np.abs(scan.probe.reshape(-1, *scan.frame_shape)).astype(np.float64)
    brightest = np.sort(((modes / modes.max()) ** 2).sum(axis=0), axis=None)[::-1].cumsum()
    return float(np.sqrt(4 * (np.searchsorted(brightest, 0.95 * brightest[-1]) + 1) / np.pi))
