"""Statistics of each pixel and each frame, from a bounded sample or from one streamed pass."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..frames import dead_values, iter_blocks, spread_indices

_MOST_FRAMES = 64
_LEAST_FRAMES = 8
_SAMPLE_PIXELS = 2**24


@dataclass(frozen=True, eq=False)
class Survey:
    """Dead values count in `dead_share` and nowhere else."""

    numbers: np.ndarray
    totals: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray
    peak: np.ndarray
    dead_share: np.ndarray

    @property
    def blank_frames(self) -> np.ndarray:
        """The frames with under a thousandth of a bright frame's signal."""
        return np.sort(self.numbers[self.totals <= 1e-3 * max(0, np.quantile(self.totals, 0.9))])


def sample_numbers(patterns: Any) -> np.ndarray:
    """Which frames stand for the scan. Fewer do when they are large."""
    room = _SAMPLE_PIXELS // math.prod(patterns.shape[-2:])
    count = math.prod(patterns.shape[:-2])
    return spread_indices(count, min(_MOST_FRAMES, max(_LEAST_FRAMES, room)))


def survey(patterns: Any, wanted: np.ndarray | None, valid: np.ndarray | None = None) -> Survey:
    """Survey the `wanted` frames, or all. The frames' totals cover the `valid` pixels."""
    shape = patterns.shape[-2:]
    live, sums, squares = np.zeros((3, *shape))
    peak = np.full(shape, -np.inf)
    numbers, totals, readable = [], [], 0
    for block_numbers, block in iter_blocks(patterns, wanted):
        numbers.append(block_numbers)
        for frame in block:
            alive = ~dead_values(frame)
            values = np.where(alive, frame, 0).astype(np.float64)
            readable += bool(alive.any())
            live += alive
            sums += values
            squares += values**2
            np.maximum(peak, values, out=peak, where=alive)
            totals.append(values.sum(where=True if valid is None else valid))
    mean = sums / np.maximum(live, 1)
    return Survey(
        numbers=np.concatenate(numbers),
        totals=np.array(totals),
        mean=mean,
        deviation=np.sqrt(np.maximum(squares / np.maximum(live, 1) - mean**2, 0)),
        peak=np.where(live > 0, peak, 0),
        dead_share=1 - live / readable if readable else np.zeros(shape),
    )
