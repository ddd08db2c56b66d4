"""The few patterns from which a scan's noise, probe and geometry are read."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from ..frames import dead_values, filled, read_frames, spread_indices
from ..scan import Scan

_PIXELS = 2**20


@dataclass(frozen=True)
class Sample:
    """Patterns from all over the scan, each with that of its nearest neighbour. All are centred.

    `frames` is `(n, 2, h, w)`, with NaN where dead, and `numbers` is `(n, 2)`. The neighbours lie
    `offsets` away. `mean` is the mean pattern, and `valid` is where it was measured.
    """

    numbers: np.ndarray
    frames: np.ndarray
    offsets: np.ndarray
    mean: np.ndarray
    valid: np.ndarray

    @classmethod
    def of(cls, scan: Scan, read: Callable[[np.ndarray], np.ndarray]) -> Self:
        """`read` gives frames by their numbers."""
        most = int(np.clip(_PIXELS // (2 * math.prod(scan.frame_shape)), 8, 64))
        firsts = spread_indices(len(scan), most)
        nearest = KDTree(scan.positions).query(scan.positions[firsts], k=[1, min(2, len(scan))])[1]
        numbers = np.stack([firsts, np.where(nearest[:, 1] == firsts, *nearest.T)], axis=1)
        frames = read(numbers.ravel()).reshape(-1, 2, *scan.frame_shape)
        live = (~np.isnan(frames)).sum(axis=(0, 1))
        mean = np.nansum(frames, axis=(0, 1), dtype=np.float64).clip(0) / np.maximum(live, 1)
        offsets = np.diff(scan.positions[numbers], axis=1)[:, 0]
        valid = live > 0 if live.any() else np.ones(scan.frame_shape, bool)
        return cls(numbers, frames, offsets, filled(mean, valid).astype(np.float32), valid)

    @classmethod
    def read(cls, scan: Scan) -> Self:
        """From a scan that no solver holds."""

        def read(numbers: np.ndarray) -> np.ndarray:
            frames = read_frames(scan.patterns, numbers)
            dead = dead_values(frames) | (
                False if scan.valid_pixels is None else ~scan.valid_pixels
            )
            return np.where(dead, np.float32("nan"), frames.astype(np.float32))

        return cls.of(scan, read)

    @cached_property
    def pairs(self) -> np.ndarray:
        """The frames, with the mean where they are dead."""
        return np.where(np.isnan(self.frames), self.mean, self.frames)
