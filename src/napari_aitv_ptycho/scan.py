"""A scan: what goes into a reconstruction, checked at the door."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .errors import ScanError
from .geometry import Geometry

# A step this many frames long, or an object this many times the area of all its windows,
# comes from wrong units and not from a sparse scan.
_MOST_FRAMES_A_STEP = 8
_MOST_AREA_RATIO = 256
# More positions than this share, at one end of an axis, are a second region of the scan.
_MOST_STRAY_SHARE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """Diffraction patterns and where they were taken. Making one reads no pattern.

    Parameters
    ----------
    patterns
        Intensities, `(N, h, w)` or `(rows, columns, h, w)`, zero frequency at `(h//2, w//2)`:
        a numpy, dask, zarr or h5py array. It is never changed.
    positions
        `(N, 2)` (row, column) in object pixels, with any origin.
    probe
        A first guess, `(h, w)` or `(modes, h, w)`, centred in its window.
    valid_pixels
        `(h, w)`, True where the detector works. Other pixels are left unconstrained.
    geometry
        Gives results a physical pixel size, and selects near-field propagation.
    notes
        What reading and preparing the scan decided, a sentence each.
    monitor
        `(N,)`, a beam monitor's reading for each pattern, in any unit. `fit_flux` starts from it.
    is_oriented
        The user has chosen how the positions lie, so an automatic run leaves that as it is.
    """

    patterns: Any
    positions: np.ndarray
    probe: np.ndarray | None = None
    valid_pixels: np.ndarray | None = None
    geometry: Geometry | None = None
    _: KW_ONLY
    notes: tuple[str, ...] = ()
    monitor: np.ndarray | None = None
    is_oriented: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "patterns", _checked_patterns(self.patterns))
        count = math.prod(self.patterns.shape[:-2])
        checked = {
            "positions": _checked_positions(self.positions, count, self.frame_shape),
            "probe": _checked_probe(self.probe, self.frame_shape),
            "valid_pixels": _checked_mask(self.valid_pixels, self.frame_shape),
            "monitor": _checked_monitor(self.monitor, count),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not isinstance(self.geometry, Geometry | None):
            raise ScanError(f"geometry is a {type(self.geometry).__name__}. Pass a Geometry.")

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        return "<Scan of {} patterns of {} x {}>".format(len(self), *self.frame_shape)

    @property
    def frame_shape(self) -> tuple[int, int]:
        height, width = self.patterns.shape[-2:]
        return int(height), int(width)


def typical_step(positions: np.ndarray) -> float:
    """The median distance from a position to the nearest other one; 0 if there is none."""
    # Pairs sort several times faster as complex numbers than as rows.
    points = np.sort(np.ascontiguousarray(positions, np.float64).view(np.complex128), axis=None)
    points = np.delete(points, np.flatnonzero(points[1:] == points[:-1]))
    distinct = points.view(np.float64).reshape(-1, 2)
    if len(distinct) < 2:
        return 0.0
    asked = distinct[:: max(1, len(distinct) // 2000)]
    tree = KDTree(distinct, leafsize=64, compact_nodes=False, balanced_tree=False)
    return float(np.median(tree.query(asked, k=2)[0][:, 1]))


def stray_positions(positions: np.ndarray, frame_shape: tuple[int, int]) -> np.ndarray:
    """The numbers of the few positions that a wide gap parts from all the others.

    The gap is over half a frame, and several times any step or gap within the scan.
    """
    count, strays = len(positions), np.zeros(len(positions), bool)
    most = max(1, int(_MOST_STRAY_SHARE * count))
    for values, side in zip(positions.T, frame_shape, strict=True) if count >= 8 else ():
        ordered = np.sort(values)
        gaps = np.diff(ordered)
        wide = gaps > max(side / 2, 4 * gaps[most:-most].max())
        if wide.any():
            ends = np.flatnonzero(wide & (gaps > 4 * typical_step(positions)))
            first = ends[ends < most].max(initial=-1) + 1
            last = ends[ends >= most].min(initial=count - 1)
            strays |= (values < ordered[first]) | (values > ordered[last])
    return np.flatnonzero(strays)


def _checked_patterns(patterns: Any) -> Any:
    if not hasattr(patterns, "shape"):
        patterns = np.asarray(patterns)
    shape = tuple(patterns.shape)
    if len(shape) not in (3, 4):
        raise ScanError(
            f"The patterns have shape {shape}. Give a stack, (N, h, w) or (rows, columns, h, w)."
        )
    if any(math.isnan(side) for side in shape):
        raise ScanError("The patterns' shape is unknown. Call compute_chunk_sizes() on them first.")
    if 0 in shape or min(shape[-2:]) < 2:
        raise ScanError(f"The stack is empty: its shape is {shape}. Check what was selected.")
    if np.dtype(patterns.dtype).kind not in "buif":
        raise ScanError(f"The patterns are {patterns.dtype}. Give real intensities.")
    return patterns


def _checked_positions(given: Any, count: int, frame_shape: tuple[int, int]) -> np.ndarray:
    try:
        positions = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ScanError(f"The positions are not numbers ({error}). Give an (N, 2) array.") from None
    if positions.ndim not in (2, 3) or positions.shape[-1] != 2:
        raise ScanError(
            f"The positions have shape {positions.shape}. Give (N, 2), with a row and a column "
            "for each position."
        )
    positions = positions.reshape(-1, 2)
    if len(positions) != count:
        raise ScanError(
            f"There are {count} patterns but {len(positions)} positions. "
            "Give one position for each pattern."
        )
    bad = np.flatnonzero(~np.isfinite(positions).all(axis=1))
    if len(bad):
        raise ScanError(
            f"Position {bad[0]} is not finite ({len(bad)} in all). "
            "Correct them, or drop those frames."
        )
    # A stray is a fault of one frame, which preparing the scan or the run will report.
    _check_units(np.delete(positions, stray_positions(positions, frame_shape), axis=0), frame_shape)
    return positions


def _check_units(positions: np.ndarray, frame_shape: tuple[int, int]) -> None:
    rows, columns = (np.ptp(positions, axis=0) + frame_shape).tolist()
    too_empty = rows * columns > _MOST_AREA_RATIO * len(positions) * math.prod(frame_shape)
    if too_empty or _has_steps_over(positions, _MOST_FRAMES_A_STEP * max(frame_shape)):
        raise ScanError(
            f"The positions are so far apart that the object would be {rows:,.0f} x "
            f"{columns:,.0f} pixels ({rows * columns * 8 / 1e9:,.3g} GB). Their units must be "
            "wrong, or many of them are strays. Give the positions in object pixels."
        )
    extent = float(np.ptp(positions, axis=0).max())
    if 0 < extent < 0.01:
        raise ScanError(
            f"All positions lie within {extent:.2g} pixels of each other, so their units must be "
            "wrong (metres?). Divide them by the object's pixel size."
        )


def _has_steps_over(positions: np.ndarray, most: float) -> bool:
    # Most scans go from one position to a near one, which shows with no search for neighbours.
    moves = np.hypot(*np.diff(positions, axis=0).T)
    is_plainly_short = np.count_nonzero((moves > 0) & (moves <= most)) > 0.9 * len(positions)
    return not is_plainly_short and typical_step(positions) > most


def _checked_probe(given: Any, frame_shape: tuple[int, int]) -> np.ndarray | None:
    if given is None:
        return None
    probe = np.asarray(given)
    if probe.ndim not in (2, 3) or probe.shape[-2:] != frame_shape or not probe.size:
        raise ScanError(
            f"The probe has shape {probe.shape} but the patterns are {frame_shape}. Give a probe "
            "of the patterns' shape, with or without a leading axis of modes."
        )
    if probe.dtype.kind not in "buifc" or not np.isfinite(probe).all() or not probe.any():
        raise ScanError(
            "The probe is blank or not finite. Give another probe, or leave it out to have one "
            "guessed."
        )
    return probe


def _checked_mask(given: Any, frame_shape: tuple[int, int]) -> np.ndarray | None:
    if given is None:
        return None
    valid = np.asarray(given).astype(bool)
    if valid.shape != frame_shape:
        raise ScanError(
            f"valid_pixels has shape {valid.shape} but the patterns are {frame_shape}. "
            "Give one mask of the patterns' shape."
        )
    if not valid.any():
        raise ScanError("valid_pixels masks every pixel. It must be True where the detector works.")
    return valid


def _checked_monitor(given: Any, count: int) -> np.ndarray | None:
    if given is None:
        return None
    monitor = np.asarray(given)
    if monitor.size != count or monitor.dtype.kind not in "uif":
        raise ScanError(
            f"The monitor holds {monitor.size} values of {monitor.dtype}, but there are {count} "
            "patterns. Give one real reading for each pattern, or no monitor."
        )
    return monitor.astype(np.float64).ravel()
