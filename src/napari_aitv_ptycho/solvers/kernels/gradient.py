"""Total variation: each kind's penalty and proximal map, and ADMM's split v = grad z.

The gradient is a backward difference. It wraps around the object's edge as in the paper, or is
zero there. `dual` is `(2, H, W)`: the scaled multiplier y / beta2 plus v - grad z, along rows and
along columns. With `leading` = z + its last step, grad leading - dual is the paper's
grad z - y / beta2, so that y is never stored.
"""

import numpy as np
from numpy import complex64, float32, float64, ndarray

from ...compiled import inline, kernel

_AITV, _ISOTROPIC, _ANISOTROPIC = range(3)
KINDS = {"aitv": _AITV, "isotropic": _ISOTROPIC, "anisotropic": _ANISOTROPIC}

_ZERO, _ONE, _TINY = float32(0), float32(1), float32(1e-18)


@inline
def _penalty(kind: int, a: float32, b: float32, alpha: float32) -> float32:
    """The penalty on a pixel whose two differences have moduli `a` and `b`."""
    length = np.sqrt(a * a + b * b)
    if kind == _ISOTROPIC:
        return length
    return a + b - (alpha * length if kind == _AITV else _ZERO)


@inline
def _prox(
    kind: int, a: float32, b: float32, threshold: float32, alpha: float32
) -> tuple[float32, float32]:
    """The moduli that the proximal map of `threshold` times the penalty gives `a` and `b`."""
    if kind == _ISOTROPIC:
        kept = max(_ONE - threshold / (np.sqrt(a * a + b * b) + _TINY), _ZERO)
        return kept * a, kept * b
    bonus = alpha * threshold if kind == _AITV else _ZERO
    soft_a, soft_b = max(a - threshold, _ZERO), max(b - threshold, _ZERO)
    length = np.sqrt(soft_a * soft_a + soft_b * soft_b)
    grown = _ONE + bonus / (length + _TINY)
    # At or under the threshold, the larger difference alone can survive.
    alone = max(max(a, b) - threshold + bonus, _ZERO)
    new_a = soft_a * grown if length > 0 else (alone if a >= b else _ZERO)
    new_b = soft_b * grown if length > 0 else (_ZERO if a >= b else alone)
    return new_a, new_b


@inline
def _modulus(value: complex64) -> float32:
    return np.sqrt(value.real * value.real + value.imag * value.imag)


@inline
def _scaled(value: complex64, factor: float32) -> complex64:
    return complex64(complex(value.real * factor, value.imag * factor))


@kernel
def _row_gradient(image: ndarray, row: int, wraps: bool, down: ndarray, across: ndarray) -> None:
    here = image[row]
    above, rest, out = image[row - 1] if row or wraps else here, here[1:], across[1:]
    for k in range(len(here)):
        down[k] = here[k] - above[k]
    for k in range(len(rest)):
        out[k] = rest[k] - here[k]
    across[0] = here[0] - here[-1] if wraps else 0


@kernel
def update_dual(
    leading: ndarray,
    dual: ndarray,
    wraps: bool,
    kind: int,
    threshold: float,
    alpha: float,
    first: int,
    last: int,
) -> None:
    """dual = prox(x) - x for x = grad leading - dual, on rows `first` to `last`."""
    width, limit, share = leading.shape[1], float32(threshold), float32(alpha)
    gradient = np.empty((2, width), complex64)
    down, across = np.empty(width, float32), np.empty(width, float32)
    # Short loops over few arrays are three times as fast here as one fused loop.
    for row in range(first, last):
        _row_gradient(leading, row, wraps, gradient[0], gradient[1])
        for axis in range(2):
            x, slope, size = dual[axis, row], gradient[axis], across if axis else down
            for k in range(width):
                x[k] = slope[k] - x[k]
                size[k] = _modulus(x[k])
        for k in range(width):
            a, b = down[k], across[k]
            new_a, new_b = _prox(kind, a, b, limit, share)
            down[k], across[k] = (new_a - a) / (a + _TINY), (new_b - b) / (b + _TINY)
        for axis in range(2):
            x, factor = dual[axis, row], across if axis else down
            for k in range(width):
                x[k] = _scaled(x[k], factor[k])


@kernel
def add_pull(target: ndarray, dual: ndarray, weight: float, first: int, last: int) -> None:
    """target += weight * grad^T dual, on rows `first` to `last`."""
    (height, width), factor = target.shape, float32(weight)
    for row in range(first, last):
        out, down, below = target[row], dual[0, row], dual[0, (row + 1) % height]
        across, after = dual[1, row], dual[1, row, 1:]
        for k in range(width - 1):
            out[k] += _scaled(down[k] - below[k] + across[k] - after[k], factor)
        out[-1] += _scaled(down[-1] - below[-1] + across[-1] - across[0], factor)


@kernel
def measure(
    obj: ndarray,
    leading: ndarray,
    dual: ndarray,
    wraps: bool,
    kind: int,
    threshold: float,
    alpha: float,
    box: tuple[int, int, int, int],
) -> tuple[float, float]:
    """The penalty and |v - grad z|^2 over the (top, bottom, left, right) `box`, for the next v."""
    top, bottom, left, right = box
    limit, share = float32(threshold), float32(alpha)
    rows = np.empty((4, obj.shape[1]), complex64)
    down, across = rows[0, left:right], rows[1, left:right]
    next_down, next_across = rows[2, left:right], rows[3, left:right]
    penalty = residual = float64(0)
    for row in range(top, bottom):
        _row_gradient(obj, row, wraps, rows[0], rows[1])
        _row_gradient(leading, row, wraps, rows[2], rows[3])
        dual_down, dual_across = dual[0, row, left:right], dual[1, row, left:right]
        row_penalty = row_residual = _ZERO
        for k in range(right - left):
            row_penalty += _penalty(kind, _modulus(down[k]), _modulus(across[k]), share)
            x, y = next_down[k] - dual_down[k], next_across[k] - dual_across[k]
            a, b = _modulus(x), _modulus(y)
            new_a, new_b = _prox(kind, a, b, limit, share)
            x, y = _scaled(x, new_a / (a + _TINY)), _scaled(y, new_b / (b + _TINY))
            x, y = x - down[k], y - across[k]
            row_residual += x.real * x.real + x.imag * x.imag + y.real * y.real + y.imag * y.imag
        penalty += float64(row_penalty)
        residual += float64(row_residual)
    return penalty, residual
