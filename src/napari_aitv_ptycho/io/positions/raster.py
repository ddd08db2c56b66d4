"""The positions of a raster scan."""

from __future__ import annotations

import numpy as np


def raster_positions(
    shape: tuple[int, int],
    step: float | tuple[float, float],
    rotation_deg: float = 0.0,
    snake: bool = False,
) -> np.ndarray:
    """`(rows * columns, 2)` (row, column) positions in the unit of `step`, line by line.

    The raster turns about its first point, anticlockwise on a screen whose rows run down.
    With `snake`, every second line runs backwards.
    """
    grid = np.moveaxis(np.indices(shape, dtype=np.float64), 0, -1)
    if snake:
        grid[1::2] = grid[1::2, ::-1]
    cos, sin = np.cos(np.radians(rotation_deg)), np.sin(np.radians(rotation_deg))
    return (grid.reshape(-1, 2) * step) @ np.array([[cos, sin], [-sin, cos]])
