"""The pair of files, _dp and _para, that fold_slice and PtychoShelves reconstruct from."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...errors import ScanError
from ...units import METRES
from ..containers import hdf5
from ..record import Format, Positions, Raster, Record, pair
from ..scan_options import ScanOptions
from ..source import Source, opened

# No scan in metres is this wide, and none in angstroms this narrow.
_LEAST_EXTENT_IN_ANGSTROMS = 0.05
_MOST_ELECTRON_WAVELENGTH_M, _MOST_ELECTRON_PIXEL_M = 1e-11, 1e-9


def _twin(source: Source, own: str, other: str) -> Path | None:
    return source.beside(lambda name: other.join(name.rsplit(own, 1)))


def _recognises(source: Source) -> bool:
    if source.has("dp"):
        # A MATLAB workspace with a variable named dp is a plain container.
        return not source.head.startswith(b"MATLAB") and (
            len(source.file) == 1 or _twin(source, "_dp", "_para") is not None
        )
    return source.has("ppX", "ppY") and _twin(source, "_para", "_dp") is not None


def _holds_scan(source: Source) -> bool:
    """A lone frame named dp may be one of a folder's."""
    shape = getattr(source.file.get("dp"), "shape", None) or ()
    return sum(side > 1 for side in shape) != 2


def _read(source: Source, options: ScanOptions) -> Record:
    if not source.has("dp") and (frames_path := _twin(source, "_para", "_dp")):
        with opened(frames_path) as frames_source:
            return _read_pair(frames_source, source.path, options)
    return _read_pair(source, _twin(source, "_dp", "_para"), options)


def _read_pair(source: Source, para_path: Path | None, options: ScanOptions) -> Record:
    record = Record(frames=hdf5.stack(source, options.patterns_dataset or "dp").lazy())
    unit = None
    given = Path(options.positions_file) if options.positions_file else None
    for path in filter(None, [given, para_path]):
        with opened(path) as para:
            if para.has("ppX", "ppY"):
                unit = _add_parameters(record, para)
                break
    if _is_of_electrons(source, unit, options):
        # The X-ray presets transpose what MATLAB reads, which undoes its reversal of the axes.
        record.transpose_frames()
        # Its electron scripts transpose their raster, whose fast axis then runs down the rows.
        record.raster = Raster(transposed=True)
        record.notes.append(
            "Transposed the patterns, as fold_slice does for electrons. For X-rays, give energy_ev."
        )
    return record


def _is_of_electrons(source: Source, unit: str | None, options: ScanOptions) -> bool:
    if unit == "angstrom" or options.voltage_v:
        return True
    if unit or options.energy_ev:
        return False
    if options.wavelength_m:
        return options.wavelength_m < _MOST_ELECTRON_WAVELENGTH_M
    if pixel_m := pair(options.object_pixel_m):
        return max(pixel_m) < _MOST_ELECTRON_PIXEL_M
    # An X-ray scan has its _para file, and an electron scan often has none.
    return source.path.name.startswith("data_roi")


def _add_parameters(record: Record, para: Source) -> str:
    """Returns the unit that the file's lengths are in."""
    x, y = (hdf5.required(para, name).load().ravel() for name in ("ppX", "ppY"))
    if len(x) != len(y):
        raise ScanError(
            f"{para.path} has {len(x)} ppX but {len(y)} ppY values. Export the file again."
        )
    values = np.column_stack([x, y])
    unit = "angstrom" if np.ptp(values, axis=0).max() > _LEAST_EXTENT_IN_ANGSTROMS else "m"
    positions = Positions(values, "xy", unit, f"ppX and ppY in {para.path.name}")
    record.companion, record.positions = para.path, lambda: positions
    wavelength, pixel = (hdf5.quantity(para, name) for name in ("lambda", "dx"))
    record.wavelength_m = wavelength[0] * METRES[unit] if wavelength else None
    record.object_pixel_m = pair(pixel[0] * METRES[unit]) if pixel else None
    return unit


def _main_file(source: Source) -> Path:
    return (not source.has("dp") and _twin(source, "_para", "_dp")) or source.path


FORMAT = Format("fold_slice HDF5", _recognises, _read, _holds_scan, _main_file)
