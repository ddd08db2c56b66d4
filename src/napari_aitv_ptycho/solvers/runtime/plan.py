"""What a run will need, and where its tables go. Nothing here reads a pattern."""

from __future__ import annotations

import math
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import platformdirs
from dask.utils import parse_bytes

from ...errors import ScanError
from ...frames import block_bytes
from ...scan import Scan
from ...settings import Settings
from ...units import size_text
from ..layout import Layout, Tile
from .resources import available_memory, usable_cores
from .storage import DISK_BLOCK_BYTES

# Enough pixels to dwarf Python's cost a call, and few enough to stay in a core's cache.
_CHUNK_PIXELS = 2**16
# The compiler, its kernels and the FFT plans.
_FIXED_BYTES = 80e6
# Bytes an object pixel: the state and two snapshots, and each copy of the threads' sums.
_STATE_BYTES, _SUM_BYTES = 68, 20
_AUTO_SHARE = 0.7


@dataclass(frozen=True)
class Plan:
    """A folder of None keeps that table in memory."""

    object_shape: tuple[int, int]
    modes: int
    threads: int
    chunk: int
    data_dtype: np.dtype
    data_folder: Path | None
    multiplier_folder: Path | None
    memory_bytes: int
    disk_bytes: int


def mode_count(scan: Scan, settings: Settings) -> int:
    given = 1 if scan.probe is None or scan.probe.ndim == 2 else len(scan.probe)
    if not settings.update_probe and settings.probe_modes > given:
        raise ScanError(
            f"probe_modes is {settings.probe_modes}, but the fixed probe has {given}. "
            "Give a probe with that many modes, or turn update_probe on."
        )
    return max(given, settings.probe_modes)


def plan_run(
    scan: Scan,
    settings: Settings,
    tile: Tile | None = None,
    sharers: int = 1,
    most_bytes: float | None = None,
) -> Plan:
    """Plan a run, or one tile of it on a machine with `sharers` tiles. Refuses what cannot fit.

    `most_bytes` caps the automatic memory limit.
    """
    tile = tile or Layout.of(scan, settings).tiles(1)[0]
    count, pixels, modes = (
        len(tile.patterns),
        math.prod(scan.frame_shape),
        mode_count(scan, settings),
    )
    threads = usable_cores() if settings.threads == "auto" else settings.threads
    chunk = max(1, _CHUNK_PIXELS // (pixels * modes))
    source = np.dtype(scan.patterns.dtype)
    data_dtype = np.dtype(np.uint16 if source.kind != "f" and source.itemsize <= 2 else np.float32)
    data = count * pixels * data_dtype.itemsize
    multipliers = 0 if settings.method == "rpie" else count * pixels * modes * 8

    height, width = tile.held.shape
    # Each thread touches only its own band of the sums, a frame taller than its share.
    copies = min(threads, 2 - 1 / threads + (threads - 1) * scan.frame_shape[0] / height)
    fields = height * width * (_STATE_BYTES + _SUM_BYTES * copies)
    if settings.method != "admm" or settings.estimator != "variance_reduced":
        fields *= 2  # These methods make temporary arrays.
    row = pixels * modes * 8
    buffers = threads * (4 * max(DISK_BLOCK_BYTES, row) + (5 * chunk + 2) * row) + 12 * row
    # Reading ends before the object's arrays are made.
    reading = 3 * block_bytes(scan.patterns) + 16 * max(DISK_BLOCK_BYTES, row)
    least = _FIXED_BYTES + buffers + max(fields, reading) + 100 * len(scan)

    if settings.memory_limit == "auto":
        limit = min(_AUTO_SHARE * available_memory() / sharers, most_bytes or math.inf)
    else:
        limit = parse_bytes(settings.memory_limit)
    if least > limit:
        if reading > fields:
            cause, fix = "reading a chunk of the patterns", "give the patterns smaller chunks"
        else:
            cause, fix = f"an object of {height:,} x {width:,} pixels", "crop the patterns"
        raise ScanError(
            f"The run needs {size_text(least)} of memory, with {cause} and all else on disk, but "
            f"memory_limit ({settings.memory_limit}) allows {size_text(limit)}. Raise "
            f"memory_limit, {fix}, or use part of the scan."
        )
    spills_multipliers = least + data + multipliers > limit
    spills_data = least + data > limit
    disk = multipliers * spills_multipliers + data * spills_data
    folder = _scratch_folder(settings, disk * sharers) if disk else None
    return Plan(
        object_shape=(height, width),
        modes=modes,
        threads=threads,
        chunk=chunk,
        data_dtype=data_dtype,
        data_folder=folder if spills_data else None,
        multiplier_folder=folder if spills_multipliers else None,
        memory_bytes=int(least + data + multipliers - disk),
        disk_bytes=disk,
    )


def _scratch_folder(settings: Settings, needed: int) -> Path:
    # The system's temporary folder is often held in memory, so the default is the cache.
    default = platformdirs.user_cache_path("napari-aitv-ptycho", appauthor=False)
    folder = Path(settings.scratch_folder or default).expanduser().absolute()
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise ScanError(f"Cannot write scratch files in {folder}. Choose another scratch_folder.")
    free = shutil.disk_usage(existing).free
    if needed > free:
        raise ScanError(
            f"The run needs {size_text(needed)} of scratch space, but {folder} has "
            f"{size_text(free)} free. Choose another scratch_folder, raise memory_limit, or crop "
            "or bin the patterns."
        )
    return folder
