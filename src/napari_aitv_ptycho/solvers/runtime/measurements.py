"""The one pass over the patterns: into the solver's table, with statistics on the way."""

from __future__ import annotations

import zlib
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...control import Control, raise_if_stopped
from ...frames import dead_values, filled, iter_blocks, spread_indices
from ...scan import Scan
from .communicator import Team
from .propagators import Propagator
from .storage import Table, row_blocks

_SAMPLE_PIXELS = 2**20


@dataclass(frozen=True)
class Statistics:
    """What is known of the whole scan's data. Frames here are centred.

    `pairs` is `(n, 2, h, w)`: a sample of patterns, each with that of its nearest neighbour, which
    lies `offsets` away. Dead pixels hold the mean there. `checksum` changes with any value.
    """

    mean: np.ndarray
    valid: np.ndarray
    pairs: np.ndarray
    offsets: np.ndarray
    checksum: int


def dead_mark(dtype: np.dtype) -> float:
    """The value that stands for an unconstrained pixel in a table of this type."""
    return -1.0 if dtype.kind == "f" else float(np.iinfo(dtype).max)


def load_patterns(
    scan: Scan,
    wanted: np.ndarray,
    table: Table,
    propagator: Propagator,
    team: Team,
    control: Control,
) -> Statistics:
    """Fill `table` with the `wanted` patterns, in the propagator's order of pixels."""
    total, dead_count = np.zeros(scan.frame_shape), np.zeros(scan.frame_shape)
    checksum = done = 0
    for numbers, frames in iter_blocks(scan.patterns, wanted):
        for part in row_blocks(table, numbers):
            raise_if_stopped(control)
            values, dead = _cleaned(frames[part], scan.valid_pixels, table.dtype)
            total += values.sum(axis=0, dtype=np.float64)
            if dead.any():
                dead_count += dead.sum(axis=0)
                values[dead] = dead_mark(table.dtype)
            for number, frame in zip(numbers[part].tolist(), values, strict=True):
                checksum += zlib.crc32(frame.astype(np.float32, copy=False), number)
            table.write(np.searchsorted(wanted, numbers[part]), propagator.arrange(values))
        done += len(numbers)
        control.report(f"Reading patterns: {done / len(wanted):.0%}")

    sampled = _neighbouring_pairs(scan)
    pairs, here = (
        np.zeros((*sampled.shape, *scan.frame_shape), np.float32),
        np.isin(sampled, wanted),
    )
    pairs[here] = propagator.centred(table.read(np.searchsorted(wanted, sampled[here])))
    total, dead_count, pairs, checksums = team.total(total, dead_count, pairs, np.int64(checksum))
    valid = dead_count < len(scan)
    mean = filled(total / np.maximum(len(scan) - dead_count, 1), valid).astype(np.float32)
    np.copyto(pairs, mean, where=pairs == dead_mark(table.dtype))
    offsets = scan.positions[sampled[:, 1]] - scan.positions[sampled[:, 0]]
    return Statistics(mean, valid, pairs, offsets, int(checksums))


def _cleaned(
    frames: np.ndarray, valid: np.ndarray | None, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """Frames as `dtype` with nothing negative, and where they are dead; those pixels hold 0."""
    dead = dead_values(frames)
    if valid is not None:
        dead |= ~valid
    values = np.maximum(frames, 0).astype(dtype, order="C", copy=False)
    if dead.any():
        values[dead] = 0
    return values, dead


def _neighbouring_pairs(scan: Scan) -> np.ndarray:
    most = int(np.clip(_SAMPLE_PIXELS // (2 * np.prod(scan.frame_shape)), 8, 64))
    firsts = spread_indices(len(scan), most)
    nearest = KDTree(scan.positions).query(scan.positions[firsts], k=[1, min(2, len(scan))])[1]
    return np.stack([firsts, np.where(nearest[:, 1] == firsts, *nearest.T)], axis=1)
