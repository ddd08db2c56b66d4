"""quantem's datasets: zarr stores, zipped or not. Their pickled members are never read."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ...errors import ScanError
from ..calibration import calibrate_axes
from ..containers import contents_of, zarr_store
from ..record import Format, Record
from ..scan_options import ScanOptions
from ..source import Source


def _recognises(source: Source) -> bool:
    return zarr_store.has(source, "_array") and zarr_store.has(source, "_sampling")


def _holds_scan(source: Source) -> bool:
    return len(contents_of(source).named("_array", "patterns_dataset", ()).sides) == 4


def _read(source: Source, options: ScanOptions) -> Record:
    contents = contents_of(source)
    stack, sampling = (contents.named(n, "patterns_dataset", ()) for n in ("_array", "_sampling"))
    record = Record(frames=stack.lazy())
    units = zarr_store.attributes(source, "_units")
    steps = sampling.load().ravel().tolist()
    if len(steps) != len(stack.shape):
        raise ScanError(
            f"{sampling} has {len(steps)} steps, but the stack has shape {stack.shape} and needs "
            "one for each axis. Save the file again."
        )
    axes = [(step, str(units.get(str(axis)))) for axis, step in enumerate(steps)]
    calibrate_axes(record, axes[:-2], axes[-2:])
    metadata: dict[str, Any] = zarr_store.attributes(source, "_metadata")
    angles = (metadata.get(n) for n in ("q_to_r_rotation_ccw_deg", "r_to_q_rotation_cw_deg"))
    # quantem's angle turns the detector onto the scan, and ours the scan onto the detector.
    angle = next((angle for angle in angles if isinstance(angle, int | float)), 0)
    transposed = metadata.get("q_transpose") is True
    record.raster = replace(record.raster, rotation_deg=-angle, transposed=transposed)
    return record


FORMAT = Format("a quantem dataset", _recognises, _read, _holds_scan)
