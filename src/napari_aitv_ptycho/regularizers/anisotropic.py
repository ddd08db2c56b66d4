"""Anisotropic total variation: the sum of the two differences' moduli."""

import numpy as np
from numpy import ndarray


def value(a: ndarray, b: ndarray, _: float) -> float:
    return float(a.sum() + b.sum())


def prox(a: ndarray, b: ndarray, threshold: float, _: float) -> None:
    for moduli in (a, b):
        np.maximum(moduli - threshold, 0, out=moduli)
