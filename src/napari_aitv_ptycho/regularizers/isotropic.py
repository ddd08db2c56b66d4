"""Isotropic total variation: the gradient's length."""

import numpy as np
from numpy import float32, ndarray

from ..compiled import kernel

_ZERO, _ONE, _TINY = float32(0), float32(1), float32(1e-18)


def value(a: ndarray, b: ndarray, _: float) -> float:
    return float(np.sqrt(a * a + b * b).sum())


@kernel
def prox(a: ndarray, b: ndarray, threshold: float, _: float) -> None:
    limit = float32(threshold)
    for k in range(min(len(a), len(b))):
        kept = max(_ONE - limit / (np.sqrt(a[k] * a[k] + b[k] * b[k]) + _TINY), _ZERO)
        a[k] *= kept
        b[k] *= kept
