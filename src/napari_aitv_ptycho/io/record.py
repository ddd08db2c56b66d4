"""What a file states, before it is merged with the user's options, and what a format provides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import dask.array as da
import numpy as np

from .scan_options import PositionsOrder, ScanOptions
from .source import Source

Pair = tuple[float, float]


@dataclass(frozen=True)
class Positions:
    """Stored positions: `values` is `(N, 2)`, and `origin` says where they were found.

    `unit` is 'px', a key of `units.METRES`, or None if the file does not say.
    """

    values: np.ndarray
    order: PositionsOrder
    unit: str | None
    origin: str
    order_is_stated: bool = True


@dataclass(frozen=True)
class Raster:
    """A raster that a file describes in place of positions. It is transposed after it is turned."""

    step_m: Pair | None = None
    rotation_deg: float = 0.0
    transposed: bool = False


@dataclass(kw_only=True)
class Record:
    """A file's content in SI units. Pairs are (row, column); None is what it does not state."""

    frames: da.Array
    # Called only if the user gives no positions, so that bad ones in the file can be replaced.
    positions: Callable[[], Positions | None] = lambda: None
    # A second file that the format has read as its own, and that `positions` draws on.
    companion: Path | None = None
    raster: Raster = Raster()

    wavelength_m: float | None = None
    distance_m: float | None = None
    detector_pixel_m: Pair | None = None
    detector_pixel_rad: Pair | None = None
    object_pixel_m: Pair | None = None
    semiangle_rad: float | None = None
    defocus_m: float | None = None

    # One mask for all frames, or a lazy one for each.
    valid_pixels: np.ndarray | da.Array | None = None
    # One frame, or a stack to average.
    dark: np.ndarray | da.Array | None = None
    probe: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Format:
    """A reader. `holds_scan` is for formats whose files may hold something other than a scan."""

    name: str
    recognises: Callable[[Source], bool]
    read: Callable[[Source, ScanOptions], Record]
    holds_scan: Callable[[Source], bool] = lambda source: True


def pair(row: float | None, column: float | None = None) -> Pair | None:
    """Two sizes, of which either stands for both if the other is missing."""
    first = row or column
    return (first, column or first) if first else None
