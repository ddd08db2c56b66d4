"""Smooth maps of the sample's plane: cubic polynomials, which include rotation, scale and shear."""

from __future__ import annotations

import numpy as np

from ..layout import Box, Layout

_POWERS = np.array([(down, degree - down) for degree in (1, 2, 3) for down in range(degree + 1)])
# Beyond this share of the lit region, the polynomials are held level.
_MOST_REACH = 1.2


class WarpBasis:
    """A warp moves a place by these monomials times `(size, 2)` coefficients."""

    size = len(_POWERS)

    def __init__(self, layout: Layout) -> None:
        self._frame, self._middle = np.array(layout.frame_shape), layout.positions.mean(axis=0)
        self._reach = np.abs(layout.positions - self._middle).max(axis=0) + self._frame / 4

    def at(self, positions: np.ndarray) -> np.ndarray:
        """`(n, size)`."""
        return self._monomials(positions, _POWERS)

    def slopes_at(self, positions: np.ndarray) -> np.ndarray:
        """`(n, 2, size)`: the derivatives along rows and along columns."""
        lowered = (np.maximum(_POWERS - unit, 0) for unit in np.eye(2, dtype=int))
        monomials = np.stack([self._monomials(positions, powers) for powers in lowered], axis=1)
        return monomials * (_POWERS / self._reach).T

    def moves_in(self, box: Box, coefficients: np.ndarray) -> np.ndarray:
        """`(2, H, W)`: the move of each of the object's pixels."""
        pixels = np.arange(box.top, box.bottom), np.arange(box.left, box.right)
        centres = self._middle + self._frame // 2
        rows, columns = (
            ((pixel - centre) / reach).clip(-_MOST_REACH, _MOST_REACH)[:, None] ** powers
            for pixel, centre, reach, powers in zip(
                pixels, centres, self._reach, _POWERS.T, strict=True
            )
        )
        factors = rows * coefficients.T[:, None]
        return np.einsum("bik,jk->bij", factors.astype(np.float32), columns.astype(np.float32))

    def _monomials(self, positions: np.ndarray, powers: np.ndarray) -> np.ndarray:
        return (((positions - self._middle) / self._reach)[:, None] ** powers).prod(axis=-1)
