"""Anisotropic less alpha times isotropic total variation (Lou et al. 2015; Bui and Di 2024)."""

import numpy as np
from numpy import float32, ndarray

from ..compiled import kernel

_ZERO, _ONE, _TINY = float32(0), float32(1), float32(1e-18)


@kernel
def value(a: ndarray, b: ndarray, alpha: float) -> float:
    total, share = _ZERO, float32(alpha)
    for k in range(min(len(a), len(b))):
        total += a[k] + b[k] - share * np.sqrt(a[k] * a[k] + b[k] * b[k])
    return float(total)


@kernel
def prox(a: ndarray, b: ndarray, threshold: float, alpha: float) -> None:
    limit, bonus = float32(threshold), float32(alpha * threshold)
    for k in range(min(len(a), len(b))):
        x, y = a[k], b[k]
        soft_x, soft_y = max(x - limit, _ZERO), max(y - limit, _ZERO)
        length = np.sqrt(soft_x * soft_x + soft_y * soft_y)
        grown = _ONE + bonus / (length + _TINY)
        # At or under the threshold, the larger difference alone can survive.
        alone = max(max(x, y) - limit + bonus, _ZERO)
        a[k] = soft_x * grown if length > 0 else (alone if x >= y else _ZERO)
        b[k] = soft_y * grown if length > 0 else (_ZERO if x >= y else alone)
