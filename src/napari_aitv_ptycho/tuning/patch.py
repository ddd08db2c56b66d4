"""A compact part of a scan, in memory, on which to try things."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..frames import spread_indices
from ..scan import Scan
from ..solvers.runtime.loop import Solver

_PLACES_TRIED = 25


def patch_of(solver: Solver, positions: np.ndarray, count: int) -> Scan:
    """At most `count` neighbouring patterns, from where the sample has most to show."""
    scan, moments = solver.scan, solver.statistics.moments
    numbers = np.flatnonzero(moments[:, 0] > 0)
    if len(numbers) > count:
        places, centres = positions[numbers], moments[numbers, 1:] / moments[numbers, :1]
        # Around the middle, so that the patch is round and not cut by the scan's edge.
        inner = np.argsort(np.hypot(*(places - np.median(places, axis=0)).T), kind="stable")
        inner = inner[: max(1, round((np.sqrt(len(places)) * 0.9 - np.sqrt(count)) ** 2))]
        middles = places[inner[spread_indices(len(inner), _PLACES_TRIED)]]
        patches = KDTree(places).query(middles, k=count)[1]
        numbers = np.sort(numbers[max(patches, key=lambda rows: centres[rows].var(axis=0).sum())])
    return replace(
        scan,
        patterns=solver.frames(numbers),
        positions=positions[numbers],
        valid_pixels=None,
        monitor=None if scan.monitor is None else scan.monitor[numbers],
    )
