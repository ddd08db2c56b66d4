"""Trial runs, judged on patterns that they never saw."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from ..control import Control
from ..errors import ScanError
from ..frames import dead_values, iter_blocks
from ..optics.forward import modelled_patterns
from ..prepare.selection import select_frames
from ..progress import Countdown, Stage
from ..records import mapped
from ..result import Result, estimate_of
from ..scan import Scan
from ..settings import Settings
from .driver import iterate

_MOST_HELD_OUT = 500


def report(control: Control | None, status: str) -> None:
    """Tell of progress, and raise `ScanError` if the work was stopped."""
    if control is None:
        return
    if control.stopped or control.finishing:
        raise ScanError("Stopped before there was an answer.")
    control.report(status)


def run_trial(scan: Scan, settings: Settings, control: Control | None, label: str) -> Result:
    """A whole run. One that was cut short would be judged unfairly, so it raises."""
    countdown = Countdown(label, Stage.SOLVING, settings.epochs)
    with closing(iterate(scan, settings, control=control)) as run:
        for result in run:
            report(control, countdown.after(result.epoch))
    report(control, f"{label}: done")
    return result


def held_out(positions: np.ndarray, seed: int) -> np.ndarray:
    """True for a random tenth of the frames."""
    count = len(positions)
    if count < 4:
        raise ScanError(f"A scan of {count} patterns is too small to hold any out. Use more.")
    # The outermost windows reach where no other does, and nothing could predict them.
    distance = np.hypot(*(positions - positions.mean(axis=0)).T)
    inner = np.argsort(distance, kind="stable")[: count * 2 // 3]
    chosen = np.random.default_rng(seed).permutation(inner)[: min(_MOST_HELD_OUT, count // 10 or 1)]
    return np.isin(np.arange(count), chosen)


@dataclass(frozen=True, eq=False)
class Split:
    """A scan's frames to reconstruct from, and those that are held out."""

    seen: Scan
    unseen: Scan

    @classmethod
    def of(cls, scan: Scan, unseen: np.ndarray) -> Self:
        return cls(select_frames(scan, ~unseen), select_frames(scan, unseen))

    def misfits(self, result: Result) -> np.ndarray:
        """Each unseen pattern's squared amplitude misfit, over their mean intensity."""
        scan = self.unseen
        positions = scan.positions + (result.positions - self.seen.positions).mean(axis=0)
        reach = np.subtract(result.object.shape, scan.frame_shape)
        margin = int(np.ceil(max(0, -positions.min(), (positions - reach).max())))
        slices = np.pad(result.slices, [(0, 0), (margin, margin), (margin, margin)], mode="edge")
        # An unseen pattern takes the flux and the probe of its nearest seen neighbour.
        nearest = KDTree(self.seen.positions).query(scan.positions)[1]
        estimate = mapped(estimate_of(result), pattern=itemgetter(nearest))
        estimate = replace(estimate, slices=slices, positions=positions + margin)
        misfits, total = np.empty(len(scan)), 0.0
        for numbers, frames in iter_blocks(scan.patterns):
            model = modelled_patterns(estimate, scan.geometry, numbers)
            live = ~dead_values(frames) & (True if scan.valid_pixels is None else scan.valid_pixels)
            measured = np.where(live, frames, 0).astype(np.float32).clip(0)
            squares = (np.sqrt(model) - np.sqrt(measured)) ** 2
            misfits[numbers] = squares.sum(axis=(1, 2), dtype=np.float64, where=live)
            total += measured.sum(dtype=np.float64)
        if not total:
            raise ScanError("The held-out patterns are blank. Drop the blank frames first.")
        return misfits * len(scan) / total
