"""How alike the patterns at neighbouring positions are, by their sums and centres of mass."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from ...frames import spread_indices

_LEAST_PATTERNS = 16
# Sums that vary by more than this, and mostly not with their neighbours', are the source's doing.
_LEAST_FLICKER, _MOST_ALIKE = 0.05, 0.4


def likeness(moments: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The correlation between nearest neighbours of the sum, and of the centre along each axis."""
    lit = np.flatnonzero(moments[:, 0] > 0)
    if len(lit) < _LEAST_PATTERNS:
        return np.ones(3)
    values = np.column_stack([np.log(moments[lit, 0]), moments[lit, 1:] / moments[lit, :1]])
    values = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)
    asked = spread_indices(len(lit), 2000)
    nearest = KDTree(positions[lit]).query(positions[lit[asked]], k=[2, 3, 4, 5])[1]
    return (values[asked, None] * values[nearest]).mean(axis=(0, 1))


def flickers(moments: np.ndarray, positions: np.ndarray, gain: float) -> bool:
    """Whether the brightness jumps so much that no start would be found without a flux."""
    sums = moments[moments[:, 0] > 0, 0]
    spread = np.log(sums).var() - 2 * gain / sums.mean()
    return bool(spread > _LEAST_FLICKER**2 and likeness(moments, positions)[0] < _MOST_ALIKE)
