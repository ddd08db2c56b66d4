"""The one pass over the patterns: into the solver's table, with statistics on the way."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...control import Control, raise_if_stopped
from ...frames import dead_values, filled, iter_blocks
from ...optics.propagation import Propagator
from ...scan import Scan
from .storage import Table, row_blocks


@dataclass(frozen=True)
class Statistics:
    """Sums over some of a scan's centred patterns, which add up over tiles.

    Attributes
    ----------
    total, live
        Each pixel's sum, and the number of frames in which it was not dead.
    moments
        `(N, 3)`: each frame's sum, and its sums times the row and the column.
    checksum
        Changes with any value.
    """

    total: np.ndarray
    live: np.ndarray
    moments: np.ndarray
    checksum: int

    def __add__(self, other: Statistics) -> Statistics:
        return Statistics(
            self.total + other.total,
            self.live + other.live,
            self.moments + other.moments,
            self.checksum + other.checksum,
        )

    @cached_property
    def valid(self) -> np.ndarray:
        return self.live > 0

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean pattern, with dead pixels filled from their neighbours."""
        mean = np.maximum(self.total, 0) / np.maximum(self.live, 1)
        return filled(mean, self.valid).astype(np.float32)

    @property
    def power(self) -> float:
        """The sum of all readings."""
        return float(np.maximum(self.total, 0).sum())


def dead_mark(dtype: np.dtype) -> float:
    """The value that stands for an unconstrained pixel in a table of this type."""
    return float(np.finfo(dtype).min if dtype.kind == "f" else np.iinfo(dtype).max)


def load_patterns(
    scan: Scan, wanted: np.ndarray, table: Table, propagator: Propagator, control: Control
) -> Statistics:
    """Fill `table` with the `wanted` patterns, in the propagator's order of pixels."""
    total, live = np.zeros(scan.frame_shape), np.zeros(scan.frame_shape)
    moments, checksum, done = np.zeros((len(scan), 3)), 0, 0
    for numbers, frames in iter_blocks(scan.patterns, wanted):
        for part in row_blocks(table, numbers):
            raise_if_stopped(control)
            values, dead = _cleaned(frames[part], scan.valid_pixels, table.dtype)
            total += values.sum(axis=0, dtype=np.float64)
            live += len(values)
            moments[numbers[part]] = _moments(values)
            checksum += _checksum(numbers[part], values, dead)
            if dead is not None:
                live -= dead.sum(axis=0)
                values[dead] = dead_mark(table.dtype)
            table.write(np.searchsorted(wanted, numbers[part]), propagator.arrange(values))
        done += len(numbers)
        control.report(f"Reading patterns: {done / len(wanted):.0%}")
    return Statistics(total, live, moments, checksum)


def stored_frames(table: Table, rows: np.ndarray, propagator: Propagator) -> np.ndarray:
    """Rows of the table as centred float32 frames, with NaN where they are dead."""
    stored = propagator.centred(table.read(rows))
    return np.where(stored == dead_mark(table.dtype), np.float32("nan"), stored)


def _cleaned(
    frames: np.ndarray, valid: np.ndarray | None, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray | None]:
    """Frames as `dtype`, and where they are dead if anywhere; those pixels hold 0."""
    dead = dead_values(frames)
    if valid is not None:
        dead |= ~valid
    values = frames.astype(dtype, order="C")
    if not dead.any():
        return values, None
    values[dead] = 0
    return values, dead


def _moments(values: np.ndarray) -> np.ndarray:
    by_row, by_column = (values.sum(axis=other, dtype=np.float32) for other in (2, 1))
    profiles = by_row.astype(np.float64), by_column.astype(np.float64)
    turns = ((profile * np.arange(profile.shape[1])).sum(axis=1) for profile in profiles)
    return np.stack([profiles[0].sum(axis=1), *turns], axis=1)


def _checksum(numbers: np.ndarray, values: np.ndarray, dead: np.ndarray | None) -> int:
    """Checkpoints hold this sum, so the values that go into it must stay as they are."""
    counted = np.maximum(values, 0, dtype=np.float32)
    if dead is not None:
        counted[dead] = -1 if values.dtype.kind == "f" else dead_mark(values.dtype)
    return sum(map(zlib.crc32, counted, numbers.tolist()))
