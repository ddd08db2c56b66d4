"""CXI as CDTools, PyNX, Ptychodus and SHARP write it, and NeXus's NXcxi_ptycho."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import ScanError
from ...units import unit_named
from ..containers import hdf5
from ..errors import AmbiguousFile
from ..positions.axes import Motor, scanned_pair
from ..record import Format, Positions, Record
from ..scan_options import ScanOptions
from ..source import Source, opened
from .cxi_instrument import DETECTOR, add_beam, add_detector, is_nexus

_ENTRY = re.compile(r"entry_\d+")
_DATA = (f"{DETECTOR}/data", "data_1/data", "data/data")
_TRANSLATION = ("sample_1/geometry_1/translation", "data_1/translation", f"{DETECTOR}/translation")
# The groups that hold an x and a y: NXcxi_ptycho's, and Diamond's.
_MOTORS = ("sample_1/transformations", "data")


def _entries(source: Source) -> list[str]:
    return [name for name in source.hdf5 or () if _ENTRY.fullmatch(name)]


def _inside(entry: str, *names: str) -> list[str]:
    # NXcxi_ptycho puts data_1 and sample_1 beside the entry.
    return [f"{entry}/{name}" for name in names] + list(names)


def _recognises(source: Source) -> bool:
    groups = ("data_1", "instrument_1", "sample_1")
    return any(source.has(f"{entry}/{group}") for entry in _entries(source) for group in groups)


def _stacks(source: Source) -> dict[str, hdf5.Hdf5Array]:
    """Each entry's data, by the entry's name."""
    found = {entry: hdf5.array(source, *_inside(entry, *_DATA)) for entry in _entries(source)}
    return {entry: data for entry, data in found.items() if data is not None}


def _holds_scan(source: Source) -> bool:
    try:
        stacks = _stacks(source).values()
    except ScanError:  # A scan whose frames are missing deserves the message that says so.
        return True
    return any(len(data.sides) > 2 for data in stacks) or bool(_other_half(source, "product"))


def _other_half(source: Source, own_word: str) -> Path | None:
    """Ptychodus writes diffraction.cxi and product.cxi side by side."""
    other_word = "product" if own_word == "diffraction" else "diffraction"
    return source.beside(lambda name: name.replace(own_word, other_word))


def _read(source: Source, options: ScanOptions) -> Record:
    if not options.patterns_dataset and not _stacks(source):
        diffraction = _other_half(source, "product")
        if diffraction is None:
            raise ScanError(
                f"{source.path} has no entry_1/{_DATA[0]}, so it holds no scan. Open the file "
                "with the patterns, and give this one as positions_file if it has their positions."
            )
        with opened(diffraction) as other:
            return _read_scan(other, options, source.path)
    return _read_scan(source, options, _other_half(source, "diffraction"))


def _chosen_stack(source: Source, name: str | None) -> tuple[str, hdf5.Hdf5Array]:
    if name:
        top = name.strip("/").split("/")[0]
        return top if _ENTRY.fullmatch(top) else _entries(source)[0], hdf5.stack(source, name)
    stacks = _stacks(source)
    scans = {entry: data for entry, data in stacks.items() if len(data.sides) > 2}
    if len(scans) > 1:
        names = [data.name for data in scans.values()]
        raise AmbiguousFile.among(f"{source.path} holds several scans", "patterns_dataset", names)
    entry = next(iter(scans or stacks), "entry_1")
    return entry, hdf5.stack(source, stacks[entry].name if stacks else f"{entry}/{_DATA[0]}")


def _read_scan(source: Source, options: ScanOptions, product: Path | None) -> Record:
    entry, data = _chosen_stack(source, options.patterns_dataset)
    record = Record(frames=data.lazy())
    add_beam(record, source, entry)
    directions = add_detector(record, source, entry, options)
    scan_shape = record.frames.shape[:-2]
    record.positions = lambda: _positions(source, entry, directions, scan_shape)

    if options.positions_file and not options.positions_dataset:
        _add_product(record, Path(options.positions_file), directions)
    elif product and not options.replaces_positions and record.positions() is None:
        _add_product(record, product, directions)
    return record


def _add_product(record: Record, path: Path, directions: np.ndarray) -> None:
    """Take the positions and the probe from a second file, if that is CXI too."""
    with opened(path) as product:
        if not _recognises(product):
            return
        entry = _entries(product)[0]
        positions = _positions(product, entry, directions, record.frames.shape[:-2])
        if positions is None:
            return
        record.companion, record.positions = product.path, lambda: positions
        add_beam(record, product, entry)
        indexes = hdf5.array(product, f"{entry}/ptychodus/probe_position_indexes")
    if indexes is None or record.frames.ndim != 3:
        return
    numbers, count = indexes.load().ravel(), len(record.frames)
    if len(numbers) == count:
        ordered = replace(positions, values=positions.values[np.argsort(numbers, kind="stable")])
        record.positions = lambda: ordered
    elif numbers.min() >= 0 and numbers.max() < count:
        record.keep_frames(numbers)
        record.notes.append(
            f"Kept only the patterns that have a position: {len(numbers)} of {count}."
        )


def _positions(
    source: Source, entry: str, directions: np.ndarray, scan_shape: tuple[int, ...]
) -> Positions | None:
    if stored := hdf5.array(source, *_inside(entry, *_TRANSLATION)):
        columns = _as_rows(stored, hdf5.attribute(source.file, "creator") == "PyNX").T
        # CXI is in metres. NeXus should state its units, and where it does not they may be any.
        unit = unit_named(stored.units or (None if is_nexus(source, entry) else "m"))
        motors = {axis: Motor(values, unit) for axis, values in zip("xyz", columns, strict=False)}
        origin = stored.name
    elif found := _motors(source, entry):
        motors, origin = _on_the_scan(found, scan_shape), f"x and y in {found['x'].name[:-2]}"
    else:
        return None
    moved = scanned_pair(motors, f"{origin} in {source.path.name}")
    # The translation is the sample's, so the probe moves the other way.
    return replace(moved, values=(-moved.values @ directions.T[:2])[:, ::-1])


def _motors(source: Source, entry: str) -> dict[str, hdf5.Hdf5Array]:
    for group in _inside(entry, *_MOTORS):
        found = {axis: one for axis in "xyz" if (one := hdf5.array(source, f"{group}/{axis}"))}
        if {"x", "y"} <= found.keys():
            return found
    return {}


def _on_the_scan(found: dict[str, hdf5.Hdf5Array], scan_shape: tuple[int, ...]) -> dict[str, Motor]:
    values = {axis: array.load().real.astype(np.float64).ravel() for axis, array in found.items()}
    count = math.prod(scan_shape)
    if len(values["x"]) != count == len(values["x"]) * len(values["y"]):
        # A raster may have one value for each line, and one for each place along a line.
        values["x"], values["y"] = (grid.ravel() for grid in np.meshgrid(values["x"], values["y"]))
    return {
        axis: Motor(values[axis], unit_named(found[axis].units))
        for axis in found
        if axis != "z" or len(values["z"]) == len(values["x"])
    }


def _as_rows(stored: hdf5.Hdf5Array, is_pynx: bool) -> np.ndarray:
    values = np.atleast_2d(stored.load()).real.astype(np.float64)
    if values.ndim == 2 and len(values) == 3 and (is_pynx or values.shape[1] > 3):
        values = values.T
    if values.shape[-1] not in (2, 3):
        raise ScanError(
            f"{stored} has shape {stored.shape}, and not (N, 3). Give positions_file or a raster."
        )
    return values.reshape(-1, values.shape[-1])


def _main_file(source: Source) -> Path:
    return _other_half(source, "product") or source.path


FORMAT = Format("CXI", _recognises, _read, _holds_scan, _main_file)
