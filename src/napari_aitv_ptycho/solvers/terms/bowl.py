"""Trading a bowl in the object's phase for descan, which the data cannot tell apart.

The first descan comes from the patterns' centres of mass, and so holds some of the sample's own
phase. The bowl that this leaves shows in the object's flat parts.
"""

from __future__ import annotations

import math

import numpy as np

from ...records import Extent, slots
from .base import Term

# The phase's slope is measured between pixels this far apart, at about this many places.
_LAG, _SAMPLES = 2, 2**15
# Phase steps well over this, in radians, are edges and not part of a bowl.
_EDGE_STEP = 0.003


def bowl_curvature(term: Term) -> np.ndarray:
    """The second derivatives, `(2, 2)`, of the lit region's phase, with edges discounted."""
    shape, tile = term.context.layout.shape, term.context.tile
    stride = max(1, math.isqrt(math.prod(shape) // _SAMPLES))
    grid = np.mgrid[_LAG : shape[0] : stride, _LAG : shape[1] : stride].reshape(2, -1).T
    pixels = grid[((grid >= tile.owned[::2]) & (grid < tile.owned[1::2])).all(axis=1)]
    basis = np.column_stack([pixels / shape - 0.5, np.ones(len(pixels))])
    slices, light, rates = term.estimate.slices, term.state.illumination[0], []
    for lag in _LAG * np.eye(2, dtype=int):
        here, behind = (tuple((at - tile.held[::2]).T) for at in (pixels, pixels - lag))
        turns = (slices[:, *here] * slices[:, *behind].conj()).prod(axis=0)
        steps, lit = np.angle(turns).astype(np.float64), np.minimum(light[here], light[behind])
        weights = lit * np.abs(turns) / (np.abs(steps) + _EDGE_STEP)
        rates.append(term.regression(basis, steps, weights)[:2] / shape / _LAG)
    return (np.array(rates) + np.transpose(rates)) / 2


def remove_bowl(term: Term, curvature: np.ndarray, places: np.ndarray) -> None:
    """Move it into the probe and the tilts. `places` are the positions less their mean."""
    state, layout, held = term.state, term.context.layout, term.context.tile.held
    assert state.estimate.variation
    frame = np.array(layout.frame_shape)

    def bowl(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        phase = (curvature[0, 0] * rows**2 + curvature[1, 1] * columns**2) / 2
        return np.exp(1j * (phase + curvature[0, 1] * rows * columns).astype(np.float32))

    top, left = held[::2] - layout.positions.mean(axis=0) - frame // 2
    on_object = bowl(np.arange(held.shape[0])[:, None] + top, np.arange(held.shape[1]) + left)
    for slot in slots(state, Extent.PIXEL):
        if slot.value.dtype.kind == "c":
            slot.value[0] *= on_object.conj()
    on_probe = bowl(*np.indices(layout.frame_shape) - frame[:, None, None] // 2)
    for slot in slots(state, Extent.SHARED):
        if slot.is_like_probe:
            slot.value[:] *= on_probe
    state.estimate.variation.tilts += (
        np.einsum("ja,ab->jb", places, curvature) * frame / (2 * np.pi)
    )
    state.factors *= bowl(*places.T).conj()
