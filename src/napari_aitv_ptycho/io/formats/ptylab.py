"""PtyLab's HDF5 files."""

from __future__ import annotations

import numpy as np

from ...errors import ScanError
from ..containers import hdf5
from ..record import Format, Positions, Record, pair
from ..scan_options import ScanOptions
from ..source import Source

_TRANSPOSE, _MIRROR_ROWS, _MIRROR_COLUMNS = 4, 2, 1


def _recognises(source: Source) -> bool:
    return source.has("ptychogram", "encoder")


def _holds_scan(source: Source) -> bool:
    return source.has("zo") or not source.has("zled")


def _read(source: Source, options: ScanOptions) -> Record:
    if not _holds_scan(source):
        raise ScanError(
            f"{source.path} has zled and no zo, so it is Fourier ptychography. "
            "Only scans of a probe over a sample can be reconstructed."
        )
    record = Record(
        frames=hdf5.stack(source, options.patterns_dataset or "ptychogram").lazy(),
        positions=lambda: _positions(source),
        wavelength_m=hdf5.length_m(source, "wavelength"),
        distance_m=hdf5.length_m(source, "zo"),
        detector_pixel_m=pair(hdf5.length_m(source, "dxd")),
    )
    if stated := hdf5.quantity(source, "orientation"):
        _orient(record, int(stated[0]), source)
    return record


def _orient(record: Record, code: int, source: Source) -> None:
    if code > 7:
        raise ScanError(
            f"The orientation in {source.path} is {code}. Correct it to a code from 0 to 7."
        )
    if code & _TRANSPOSE:
        record.transpose_frames()
    if code & _MIRROR_COLUMNS:
        record.mirror_frames(-1)
    if code & _MIRROR_ROWS:
        record.mirror_frames(-2)
    record.notes.append(f"Turned the patterns by the file's orientation code, {code}.")


def _positions(source: Source) -> Positions:
    stored = hdf5.required(source, "encoder")
    values = np.atleast_2d(stored.load())
    values = values if values.shape[1] == 2 else values.T
    if values.shape[1:] != (2,):
        raise ScanError(
            f"{stored} has shape {stored.shape}, and not (N, 2). Give positions_file or a raster."
        )
    return Positions(values, "yx", "m", stored.name)


FORMAT = Format("PtyLab HDF5", _recognises, _read, _holds_scan)
