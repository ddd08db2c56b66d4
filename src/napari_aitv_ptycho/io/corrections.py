"""Applying what a file states about its detector: count cutoff, dark, flat field and mask."""

from __future__ import annotations

import math
from functools import partial

import dask.array as da
import numpy as np

from ..frames import as_dask, compute, dead_values, iter_blocks, read_frames
from ..prepare.wording import counted
from ..reading.readers import map_frames
from .record import Record
from .scan_options import ScanOptions
from .visit import progress_of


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
        record.notes.append(
            f"Left out the monitor, of shape {shape}, because it does not give a real reading for "
            f"each pattern of a scan of shape {scan_shape}."
        )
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


def _mean_frame(frames: np.ndarray | da.Array, task: str) -> np.ndarray:
    if frames.ndim == 2:
        return _readings(compute(frames))
    total = np.zeros(frames.shape[-2:])
    for _, block in iter_blocks(frames, on_progress=progress_of(task)):
        total += _readings(block).sum(axis=0, dtype=np.float64)
    return (total / math.prod(frames.shape[:-2])).astype(np.float32)


def _marked(frames: np.ndarray, highest: float, mark: np.generic) -> np.ndarray:
    return np.where(frames > np.float64(highest), mark, frames)


def _less(frames: np.ndarray, dark: np.ndarray) -> np.ndarray:
    return _readings(frames) - _readings(dark)


def _divided(frames: np.ndarray, flat: np.ndarray, usual: np.floating) -> np.ndarray:
    efficiency = _readings(flat)
    return _readings(frames) / np.where(efficiency > 0, efficiency / usual, np.float32(np.nan))


def _where_valid(frames: np.ndarray, valid: np.ndarray) -> np.ndarray:
    return np.where(valid, _readings(frames), np.float32(np.nan))


def _without_overflows(frames: da.Array, highest: float, notes: list[str]) -> da.Array:
    if frames.dtype.kind == "f":
        mark = frames.dtype.type(np.nan)
    elif frames.dtype.kind in "iu" and highest + 1 < np.iinfo(frames.dtype).max:
        # The gap mark keeps the type, which may be half the size of a float.
        mark = frames.dtype.type(np.iinfo(frames.dtype).max)
    else:
        return frames
    notes.append(f"Readings above the file's cutoff of {highest:,.10g} are left unconstrained.")
    return map_frames(partial(_marked, highest=highest, mark=mark), frames)


def _less_dark(frames: da.Array, dark: np.ndarray | da.Array, record: Record) -> da.Array:
    if record.dark_may_vary and dark.shape == frames.shape:
        record.notes.append("Subtracted the file's dark frame for each pattern.")
        return map_frames(_less, frames, as_dask(dark), dtype=np.float32)
    if dark.shape[-2:] != frames.shape[-2:]:
        record.notes.append(
            f"Left out the dark frame, whose shape is {dark.shape} and does not match the patterns."
        )
        return frames
    if not (mean := _mean_frame(dark, "Reading dark frames")).any():
        return frames
    record.notes.append("Subtracted the file's dark frame.")
    return map_frames(partial(_less, dark=mean), frames, dtype=np.float32)


def _flattened(frames: da.Array, flat: np.ndarray | da.Array, notes: list[str]) -> da.Array:
    if flat.shape[-2:] != frames.shape[-2:]:
        notes.append(
            f"Left out the flat field, whose shape is {flat.shape} and does not match the patterns."
        )
        return frames
    is_for_each = flat.shape == frames.shape
    first = _mean_frame(read_frames(flat, [0]) if is_for_each else flat, "Reading flat fields")
    # Its scale is arbitrary. Taken as it is, it would turn photons into some other unit.
    usual = np.median(first[first > 0]) if (first > 0).any() else np.float32(np.inf)
    if np.mean(np.abs(first / usual - 1) < 0.75) < 0.6:
        notes.append("Left out the flat field, which is too uneven to be a detector's efficiency.")
        return frames
    if not is_for_each and (first == usual).all():
        return frames
    notes.append("Divided the patterns by the file's flat field, scaled to a median of 1.")
    if is_for_each:
        return map_frames(partial(_divided, usual=usual), frames, as_dask(flat), dtype=np.float32)
    return map_frames(partial(_divided, flat=first, usual=usual), frames, dtype=np.float32)


def _masked(
    frames: da.Array, valid: np.ndarray | da.Array, notes: list[str]
) -> tuple[da.Array, np.ndarray | None]:
    if valid.shape == frames.shape:
        notes.append("Applied the file's mask for each frame.")
        return map_frames(_where_valid, frames, as_dask(valid), dtype=np.float32), None
    if valid.shape != frames.shape[-2:]:
        notes.append(
            f"Left out the file's mask, whose shape is {valid.shape} and does not match the "
            "patterns."
        )
        return frames, None
    if valid.all():
        return frames, None
    notes.append(f"The file's mask marks {counted(int((~valid).sum()), 'pixel')} as bad.")
    return frames, compute(valid)
