"""Where a simulated scan puts its windows. `reach` is the last place that a window fits."""

from __future__ import annotations

import numpy as np

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def raster(reach: np.ndarray, step: float) -> np.ndarray:
    """A grid, centred to a whole pixel."""
    counts = (reach // step).astype(int) + 1
    return np.indices(tuple(counts)).reshape(2, -1).T * step + (reach % step) // 2


def jittered(reach: np.ndarray, step: float, rng: np.random.Generator) -> np.ndarray:
    """A grid with each place moved by whole pixels, over a span of half a step."""
    span = np.minimum(max(1, round(step / 2)), reach)
    grid = raster(reach - span, step)
    return grid + rng.integers(0, span, grid.shape, endpoint=True)


def spiral(reach: np.ndarray, step: float) -> np.ndarray:
    """A Fermat spiral as dense as a grid of that step, cut to the rectangle."""
    turns = np.arange(int(np.pi * (reach**2).sum() / (2 * step) ** 2) + 1)
    places = step * np.sqrt(turns / np.pi) * np.exp(1j * _GOLDEN_ANGLE * turns)
    positions = np.stack([places.imag, places.real], axis=1) + reach / 2
    return positions[((positions >= 0) & (positions <= reach)).all(axis=1)]
