"""CXI as CDTools, PyNX, Ptychodus and SHARP write it, and NeXus's NXcxi_ptycho."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import ScanError
from ...units import unit_named, wavelength_of_energy
from ..containers import hdf5
from ..errors import AmbiguousFile
from ..record import Format, Positions, Record, pair
from ..scan_options import ScanOptions
from ..source import Source, opened

_ENTRY = re.compile(r"entry_\d+")
_DETECTOR = "instrument_1/detector_1"
_SOURCE = "instrument_1/source_1"
_DATA = (f"{_DETECTOR}/data", "data_1/data")
_TRANSLATION = ("sample_1/geometry_1/translation", "data_1/translation", f"{_DETECTOR}/translation")
_PROBE = (f"{_SOURCE}/illumination", f"{_SOURCE}/probe", f"{_DETECTOR}/probe")
# The mask's "has signal" and "inside the support" bits mark no defect.
_HARMLESS_BITS = 0x1000 | 0x10000
# Rows run along -y and columns along -x.
_DEFAULT_BASIS = np.array([[0.0, -1, 0], [-1, 0, 0]])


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
    detector = f"{entry}/{_DETECTOR}"
    record = Record(frames=data.lazy(), distance_m=hdf5.length_m(source, f"{detector}/distance"))
    corner = hdf5.array(source, f"{detector}/corner_position")
    if record.distance_m is None and corner is not None and corner.sides == (3,):
        record.distance_m = abs(float(corner.load()[2])) or None

    basis = _basis(source, detector)
    sides = np.linalg.norm(basis, axis=1)
    # Some writers give unit vectors, and the others a pixel's sides.
    record.detector_pixel_m = pair(*sides.tolist()) if sides.max() < 0.1 else None
    record.detector_pixel_m = record.detector_pixel_m or pair(
        *(hdf5.length_m(source, f"{detector}/{axis}_pixel_size") for axis in "yx")
    )
    directions = basis / sides[:, None]
    record.wavelength_m = _wavelength_m(source, entry)
    record.probe = _probe(source, entry)
    record.positions = lambda: _positions(source, entry, directions)
    if (mask := hdf5.array(source, f"{detector}/mask")) is not None:
        bits = mask.lazy() if len(mask.sides) > 2 else mask.load()
        record.valid_pixels = bits.astype(np.int64) & ~_HARMLESS_BITS == 0
    if (dark := hdf5.array(source, f"{detector}/data_dark", f"{detector}/dark")) is not None:
        record.dark = dark.lazy() if len(dark.sides) > 2 else dark.load()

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
        positions = _positions(product, entry, directions)
        if positions is None:
            return
        record.companion, record.positions = product.path, lambda: positions
        record.wavelength_m = record.wavelength_m or _wavelength_m(product, entry)
        distance_m = hdf5.length_m(product, f"{entry}/{_DETECTOR}/distance")
        record.distance_m = record.distance_m or distance_m
        if record.probe is None:
            record.probe = _probe(product, entry)
        indexes = hdf5.array(product, f"{entry}/ptychodus/probe_position_indexes")
    if indexes is None or record.frames.ndim != 3:
        return
    numbers, count = indexes.load().ravel(), len(record.frames)
    if len(numbers) == count:
        ordered = replace(positions, values=positions.values[np.argsort(numbers, kind="stable")])
        record.positions = lambda: ordered
    elif numbers.min() >= 0 and numbers.max() < count:
        record.frames = record.frames[numbers]
        record.notes.append(f"Kept the {len(numbers)} patterns of {count} that have a position.")


def _basis(source: Source, detector: str) -> np.ndarray:
    stored = hdf5.array(source, f"{detector}/basis_vectors")
    if stored is None:
        return _DEFAULT_BASIS
    basis = stored.load().astype(np.float64)
    basis = basis.T if basis.shape == (3, 2) else basis
    if basis.shape != (2, 3) or not np.linalg.norm(basis, axis=1).all():
        raise ScanError(f"{stored} is not two vectors in space. Correct it, or delete it.")
    return basis


def _wavelength_m(source: Source, entry: str) -> float | None:
    beam = f"{entry}/instrument_1/beam_1"
    energies = [f"{beam}/incident_beam_energy", f"{beam}/energy"]
    # In NXcxi_ptycho, the source's energy is that of the storage ring.
    if hdf5.text(hdf5.find(source.file, f"{entry}/definition")) != "NXcxi_ptycho":
        energies.append(f"{entry}/{_SOURCE}/energy")
    if wavelength_m := hdf5.length_m(source, f"{entry}/{_SOURCE}/wavelength"):
        return wavelength_m
    energy, units = hdf5.quantity(source, *energies) or (None, None)
    if energy is None or (units and not unit_named(units)):
        return None
    return wavelength_of_energy(energy, unit_named(units))


def _probe(source: Source, entry: str) -> np.ndarray | None:
    # SHARP keeps intensities under some of these names.
    found = (hdf5.array(source, f"{entry}/{name}") for name in _PROBE)
    return next((p.load() for p in found if p is not None and p.dtype.kind == "c"), None)


def _positions(source: Source, entry: str, directions: np.ndarray) -> Positions | None:
    stored = hdf5.array(source, *_inside(entry, *_TRANSLATION))
    if stored is not None:
        translation = _as_rows(stored, hdf5.attribute(source.file, "creator") == "PyNX")
    else:
        stored, y = (
            hdf5.array(source, *_inside(entry, f"sample_1/transformations/{axis}")) for axis in "xy"
        )
        if stored is None or y is None or stored.shape != y.shape:
            return None
        translation = np.column_stack([stored.load().ravel(), y.load().ravel()])
    # The translation is the sample's, so the probe moves the other way.
    rows_columns = -translation @ directions.T[: translation.shape[1]]
    origin = f"{stored.name} in {source.path.name}"
    return Positions(rows_columns[:, ::-1], "xy", unit_named(stored.units or "m"), origin)


def _as_rows(stored: hdf5.Hdf5Array, is_pynx: bool) -> np.ndarray:
    values = np.atleast_2d(stored.load()).astype(np.float64)
    if values.ndim == 2 and len(values) == 3 and (is_pynx or values.shape[1] > 3):
        values = values.T
    if values.shape[-1] not in (2, 3):
        raise ScanError(
            f"{stored} has shape {stored.shape}, and not (N, 3). Give positions_file or a raster."
        )
    return values.reshape(-1, values.shape[-1])


FORMAT = Format("CXI", _recognises, _read, _holds_scan)
