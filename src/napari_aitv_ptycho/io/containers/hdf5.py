"""HDF5, with MATLAB 7.3, and the helpers of the formats that are built on it."""

from __future__ import annotations

import math
import posixpath
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from natsort import natsorted

from ...errors import ScanError
from ...prepare.side_files.hdf5_links import checked_sources, followed, node_at, open_hdf5
from ...units import METRES, unit_named
from ..source import Source
from ..stored import JoinedArray, Region, StoredArray
from ..visit import one_by_one
from .combined import cell_arrays
from .contents import NUMERIC, Contents
from .hdf5_chunks import ChunkCodec, filters_of

_EIGER_PART = re.compile(r"(.*data_)\d{6}")
_MOST_CELLS = 2**20
# Smaller chunks take less time to inflate than to fetch one by one.
_LEAST_INFLATED_BYTES = 2**14


class Hdf5Array(StoredArray):
    """A dataset, by the name under which `path` reaches it. Each read opens the file anew."""

    def __init__(self, path: Path, name: str, dataset: h5py.Dataset) -> None:
        self._split_complex = dataset.dtype.names == ("real", "imag")
        dtype = np.complex128 if self._split_complex else dataset.dtype
        super().__init__(path, name, dataset.shape, dtype)
        self.chunks = dataset.chunks or self.chunks
        holder = dataset.file.filename
        self.identity = (holder, h5py.h5o.get_info(dataset.id).addr)
        self.units = attribute(dataset, "units") or attribute(dataset, "unit") or None
        self.from_matlab = "MATLAB_class" in dataset.attrs
        self._stored_as = name
        self._sources: dict[Path, bool] = {}
        filters = filters_of(dataset)
        is_virtual, self._is_filtered = dataset.is_virtual, bool(filters)
        self._needs_check = is_virtual or not all(map(h5py.h5z.filter_avail, filters))
        self._files = None if is_virtual or dataset.external else [str(path), holder]

    @property
    def is_costly(self) -> bool:
        return self._is_filtered or any(self._sources.values())

    def files(self) -> list[str] | None:
        return self._files

    def check(self) -> None:
        if self._needs_check:
            with open_hdf5(self.path) as file:
                self._sources = checked_sources(node_at(file, self._stored_as), str(self))

    def _read(self, region: Region) -> np.ndarray:
        return self._read_each([region])[0]

    def _read_each(self, regions: Sequence[Region]) -> list[np.ndarray]:
        if not all(map(Path.is_file, self._sources)):
            self.check()
        with open_hdf5(self.path) as file:
            dataset = node_at(file, self._stored_as)
            codec = ChunkCodec.of(dataset) if self._is_filtered else None
            if codec and codec.nbytes >= _LEAST_INFLATED_BYTES and dataset.shape == self.shape:
                return [codec.read(dataset, region) for region in regions]
            blocks = [dataset[region] for region in regions]
        return [b["real"] + 1j * b["imag"] for b in blocks] if self._split_complex else blocks


def text(value: Any) -> str:
    """A string, however HDF5 stored it."""
    if isinstance(value, h5py.Dataset):
        value = value[()] if value.size == 1 else ""
    if isinstance(value, np.ndarray):
        value = value.flat[0] if value.size == 1 else ""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    return value if isinstance(value, str) else ""


def attribute(node: h5py.HLObject, name: str) -> str:
    return text(node.attrs.get(name))


def find(file: h5py.Group, *names: str) -> h5py.Dataset | None:
    """The first of these datasets that exists."""
    nodes = (node_at(file, name) for name in names)
    return next((node for node in nodes if isinstance(node, h5py.Dataset)), None)


def is_numeric(dataset: Any) -> bool:
    if not isinstance(dataset, h5py.Dataset) or not dataset.size:
        return False
    if attribute(dataset, "MATLAB_class") == "char" or "MATLAB_empty" in dataset.attrs:
        return False
    return dataset.dtype.kind in NUMERIC or dataset.dtype.names == ("real", "imag")


def array(source: Source, *names: str) -> Hdf5Array | None:
    """The first of these numeric datasets that exists."""
    for name in names:
        if is_numeric(dataset := node_at(source.file, name)):
            return Hdf5Array(source.path, name.strip("/"), dataset)
    return None


def required(source: Source, name: str) -> Hdf5Array:
    if (found := array(source, name)) is None:
        raise ScanError(
            f"{source.path} has no numeric dataset {name}. Check the name, or export it again."
        )
    return found


def stack(source: Source, name: str) -> Hdf5Array:
    found = required(source, name)
    if len(found.sides) not in (3, 4):
        raise ScanError(
            f"{found} has shape {found.shape}, so the file holds no scan. Open a file with a "
            "stack of patterns, (N, h, w), or name the stack with patterns_dataset."
        )
    return found


def quantity(source: Source, *names: str) -> tuple[float, str | None] | None:
    """The first positive value among these datasets, with its `units`. Writers put 0 for none."""
    for name in names:
        if (found := array(source, name)) is not None:
            value = float(np.median(found.load().real))
            if 0 < value < math.inf:
                return value, found.units
    return None


def length_m(source: Source, *names: str) -> float | None:
    """A length that is in metres unless its `units` say otherwise."""
    value, units = quantity(source, *names) or (None, None)
    size = METRES.get(unit_named(units or "m") or "")
    return value * size if value and size else None


def recognises(source: Source) -> bool:
    return source.hdf5 is not None


def contents(source: Source) -> Contents:
    found = Contents(source.path)
    _walk(source.file, "", [], found)
    _join_eiger_parts(found)
    return found


def _add_attributes(node: h5py.HLObject, name: str, found: Contents) -> None:
    for key in node.attrs:
        with suppress(OSError, TypeError):  # h5py cannot represent every type of attribute.
            found.add_attributes(name, {key: node.attrs[key]})


def _walk(group: h5py.Group, prefix: str, above: list[h5py.Group], found: Contents) -> None:
    _add_attributes(group, prefix, found)
    for member in one_by_one(list(group), "Listing datasets"):
        name = posixpath.join(prefix, member)
        try:
            node = followed(group, member)
        except ScanError as error:
            found.broken[name] = str(error)
            continue
        if is_numeric(node):
            found.arrays.append(Hdf5Array(found.path, name, node))
            _add_attributes(node, name, found)
        elif _is_cell_array(node):
            found.arrays += _cells(node, name, found.path, _reference_names(node.file))
        elif isinstance(node, h5py.Group) and member != "#refs#" and node not in [*above, group]:
            _walk(node, name, [*above, group], found)


def _is_cell_array(node: Any) -> bool:
    is_of_references = isinstance(node, h5py.Dataset) and node.dtype == h5py.ref_dtype
    return is_of_references and 0 < node.size <= _MOST_CELLS and "#refs#" in node.file


def _reference_names(file: h5py.File) -> dict[int, str]:
    """By address. Asking HDF5 for a reference's name searches the whole file each time."""
    group = file["#refs#"]
    return {group.id.links.get_info(name.encode()).u: f"#refs#/{name}" for name in group}


def _cells(node: h5py.Dataset, name: str, path: Path, names: dict[int, str]) -> list[StoredArray]:
    cells: list[list[StoredArray]] = []
    for number, reference in enumerate(one_by_one(list(np.ravel(node[()])), "Listing cells"), 1):
        cell: Any = node.file[reference] if reference else None
        cells.append([])
        if is_numeric(cell) and (stored_as := names.get(h5py.h5o.get_info(cell.id).addr)):
            cells[-1].append(Hdf5Array(path, stored_as, cell))
            cells[-1][0].name = f"{name}/{number}" if node.size > 1 else name
    return cell_arrays(path, name, node.shape, cells) if node.size > 1 else cells[0]


def _join_eiger_parts(found: Contents) -> None:
    """A master file's data_000001, data_000002 and so on become one stack, data_*."""
    series: dict[str, list[StoredArray]] = {}
    for part in natsorted(found.arrays, key=lambda part: part.name):
        if len(part.shape) == 3 and (match := _EIGER_PART.fullmatch(part.name)):
            series.setdefault(match[1], []).append(part)
    for prefix, parts in series.items():
        joined = JoinedArray(found.path, f"{prefix}*", parts)
        for part in parts:
            part.identity = joined.identity
        found.arrays.insert(0, joined)
        for name, problem in found.broken.items():
            if name.startswith(prefix):
                joined.problem = joined.problem or problem
