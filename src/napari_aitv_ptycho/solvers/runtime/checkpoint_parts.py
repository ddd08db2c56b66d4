"""One tile's state in a file of its own. Any tiling can read the parts of any other."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...control import Control, raise_if_stopped
from ...errors import ScanError
from ...records import Extent, slots
from ...result_file import new_hdf5
from ..layout import Box, Tile
from ..state import State
from .storage import row_blocks

# Version 1 kept numbers as attributes, and had these names for arrays that lacked the slices' axis.
_VERSION_1_FIELDS = {
    "slices": "fields/object",
    "extrapolated_object": "fields/leading",
    "previous_object": "fields/previous",
    "gradient_table": "fields/gradient",
    "illumination": "fields/light",
    "dual": "fields/dual",
}


def write(path: Path, state: State, tile: Tile, control: Control) -> None:
    with new_hdf5(path) as file:
        file.attrs["owned"], file["patterns"] = tile.owned, tile.patterns
        for slot in (*slots(state, Extent.SHARED), *slots(state, Extent.PATTERN)):
            file[slot.name] = slot.value
        for slot in slots(state, Extent.PIXEL):
            file[slot.name] = tile.owned.within(tile.held).of(slot.value)
        table = state.multipliers
        saved = file.create_dataset("multipliers", table.shape, table.dtype)
        rows = np.arange(table.shape[0])
        for block in row_blocks(table, rows):
            raise_if_stopped(control)
            saved[block] = table.read(rows[block])
    with path.open("r+b") as raw:
        os.fsync(raw.fileno())


def restore(paths: Sequence[Path], state: State, tile: Tile, control: Control) -> None:
    """Overwrite `state` with this tile's share of the parts."""
    for path in paths:
        with reading(path) as file:
            _restore_part(file, state, tile, control)


def _restore_part(file: h5py.File, state: State, tile: Tile, control: Control) -> None:
    for slot in slots(state, Extent.SHARED):
        if (stored := _stored(file, slot.name)) is not None:
            slot.assign(stored[()])
    owned = Box(*file.attrs["owned"].tolist())
    if both := owned.overlap(tile.held):
        for slot in slots(state, Extent.PIXEL):
            if (stored := _stored(file, slot.name)) is not None:
                both.within(tile.held).of(slot.value)[:] = both.within(owned).of(stored)
    _, rows, saved = np.intersect1d(tile.patterns, file["patterns"][()], return_indices=True)
    for slot in slots(state, Extent.PATTERN):
        if (stored := _stored(file, slot.name)) is not None:
            slot.value[rows] = stored[()][saved]
    if state.multipliers.shape[0]:
        for block in row_blocks(state.multipliers, rows):
            raise_if_stopped(control)
            state.multipliers.write(rows[block], file["multipliers"][saved[block]])


def _stored(file: h5py.File, name: str) -> Any:
    """None for what version 1 did not have, which keeps the value that a new run gives it."""
    if "fields" not in file:
        return file[name]
    return file.attrs.get(name, file.get(_VERSION_1_FIELDS.get(name, name)))


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError, TypeError, ValueError) as error:
        if isinstance(error, ScanError):
            raise
        raise ScanError(
            f"The checkpoint file {path} is missing or damaged ({error}). "
            "Copy the whole folder again, or start a new run."
        ) from None
