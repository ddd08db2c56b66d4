"""Applying what a file states about its detector: count cutoff, dark, flat field and mask."""

from __future__ import annotations

import math

import dask.array as da
import numpy as np

from ..frames import compute, dead_values
from .record import Record
from .scan_options import ScanOptions


def corrected(record: Record, options: ScanOptions) -> tuple[da.Array, np.ndarray | None]:
    """The lazy frames, and the one mask of valid pixels if the file has one."""
    frames = record.frames
    if record.highest_count is not None and not options.ignore_mask:
        frames = _without_overflows(frames, record.highest_count, record.notes)
    if record.dark is not None and not options.ignore_dark:
        frames = _less_dark(frames, record.dark, record)
    if record.flat is not None and not options.ignore_flat:
        frames = _flattened(frames, record.flat, record.notes)
    if record.valid_pixels is None or options.ignore_mask:
        return frames, None
    return _masked(frames, record.valid_pixels, record.notes)


def usable_monitor(record: Record) -> np.ndarray | None:
    """A reading for each frame. Several that were taken during one exposure are averaged."""
    if record.monitor is None:
        return None
    scan_shape, shape = record.frames.shape[:-2], record.monitor.shape
    count = math.prod(scan_shape)
    if count not in np.cumprod(shape) or record.monitor.dtype.kind not in "uif":
        record.notes.append(f"Left out the monitor: it is {shape}, and the scan {scan_shape}.")
        return None
    readings = record.monitor.reshape(count, -1).mean(axis=1, dtype=np.float64)
    # Some amplifiers give a beam's current with a negative sign.
    readings *= np.sign(np.median(readings))
    if not np.isfinite(readings).all() or not readings.any():
        record.notes.append("Left out the monitor, whose readings are blank or not finite.")
        return None
    record.notes.append("The file has a monitor reading for each pattern.")
    return readings.clip(0)


def _readings(frames: np.ndarray) -> np.ndarray:
    """Floats, in which an integer detector's gap marks are NaN and so stay gaps."""
    return np.where(dead_values(frames), np.float32(np.nan), frames.astype(np.float32))


def _as_readings(frames: np.ndarray | da.Array) -> da.Array:
    return da.asarray(frames).map_blocks(_readings, meta=np.empty((0,) * frames.ndim, np.float32))


def _mean_frame(frames: np.ndarray | da.Array) -> np.ndarray:
    mean = _as_readings(frames).mean(tuple(range(frames.ndim - 2)), np.float64)
    return compute(mean).astype(np.float32)


def _without_overflows(frames: da.Array, highest: float, notes: list[str]) -> da.Array:
    if frames.dtype.kind == "f":
        mark = frames.dtype.type(np.nan)
    elif frames.dtype.kind in "iu" and highest + 1 < np.iinfo(frames.dtype).max:
        # The gap mark keeps the type, which may be half the size of a float.
        mark = frames.dtype.type(np.iinfo(frames.dtype).max)
    else:
        return frames
    notes.append(f"Readings above the file's cutoff of {highest:,.10g} are left unconstrained.")
    return da.where(frames > np.float64(highest), mark, frames)


def _less_dark(frames: da.Array, dark: np.ndarray | da.Array, record: Record) -> da.Array:
    if record.dark_may_vary and dark.shape == frames.shape:
        record.notes.append("Subtracted the file's dark frame for each pattern.")
        return _as_readings(frames) - _as_readings(dark).rechunk(frames.chunks)
    if dark.shape[-2:] != frames.shape[-2:]:
        record.notes.append(f"Left out the dark frame, whose shape is {dark.shape}.")
        return frames
    if not (mean := _mean_frame(dark)).any():
        return frames
    record.notes.append("Subtracted the file's dark frame.")
    return _as_readings(frames) - mean


def _flattened(frames: da.Array, flat: np.ndarray | da.Array, notes: list[str]) -> da.Array:
    if flat.shape[-2:] != frames.shape[-2:]:
        notes.append(f"Left out the flat field, whose shape is {flat.shape}.")
        return frames
    is_for_each = flat.shape == frames.shape
    first = _mean_frame(flat[(0,) * (flat.ndim - 2)] if is_for_each else flat)
    # Its scale is arbitrary. Taken as it is, it would turn photons into some other unit.
    usual = np.median(first[first > 0]) if (first > 0).any() else np.float32(np.inf)
    if np.mean(np.abs(first / usual - 1) < 0.75) < 0.6:
        notes.append("Left out the flat field, which is too uneven to be a detector's efficiency.")
        return frames
    if not is_for_each and (first == usual).all():
        return frames
    notes.append("Divided the patterns by the file's flat field, scaled to a median of 1.")
    efficiency = _as_readings(flat).rechunk(frames.chunks) if is_for_each else first
    return _as_readings(frames) / np.where(efficiency > 0, efficiency / usual, np.float32(np.nan))


def _masked(
    frames: da.Array, valid: np.ndarray | da.Array, notes: list[str]
) -> tuple[da.Array, np.ndarray | None]:
    if valid.shape == frames.shape:
        notes.append("Applied the file's mask for each frame.")
        valid = da.asarray(valid).rechunk(frames.chunks)
        return da.where(valid, _as_readings(frames), np.float32(np.nan)), None
    if valid.shape != frames.shape[-2:]:
        notes.append(f"Left out the file's mask, whose shape is {valid.shape}.")
        return frames, None
    if valid.all():
        return frames, None
    notes.append(f"The file's mask marks {np.count_nonzero(~valid)} pixels as bad.")
    return frames, compute(valid)
