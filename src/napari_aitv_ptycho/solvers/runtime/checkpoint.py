"""A run's whole state in a folder, from which it goes on exactly as if it had not stopped.

Each tile writes a part file. `checkpoint.cxi`, a result that also names the parts, then replaces
its predecessor in one step, and only after that do the old parts go. So the folder holds a whole
checkpoint at every moment, and any tiling can read the parts of any other.
"""

from __future__ import annotations

import json
import os
import secrets
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from ...control import Control, raise_if_stopped
from ...errors import ScanError
from ...files import PathLike, replacing
from ...optics.propagation import near_field_kernel
from ...result import Result, read_result, write_result
from ...scan import Scan
from ..layout import Box, Layout, Tile
from ..state import SCALARS, State
from .storage import row_blocks

FORMAT_VERSION = 1
_HEAD, _PARTS = "checkpoint.cxi", "checkpoint-part-*.h5"


@dataclass(frozen=True)
class Checkpoint:
    """`epochs_done` leaves out the epochs of a result that the run started from."""

    result: Result
    layout: Layout
    epochs_done: int
    fingerprint: str
    parts: list[Path]


def holds_checkpoint(folder: PathLike) -> bool:
    return (Path(folder) / _HEAD).is_file()


def read_checkpoint(folder: PathLike) -> Result:
    """The result as of a folder's checkpoint."""
    return open_checkpoint(folder).result


def open_checkpoint(folder: PathLike) -> Checkpoint:
    if not holds_checkpoint(folder):
        raise ScanError(f"{folder} holds no checkpoint. Check the path, or start without resume.")
    with _reading(Path(folder) / _HEAD) as file:
        about = file["checkpoint"].attrs
        if about["format_version"] > FORMAT_VERSION:
            raise ScanError(
                f"The checkpoint in {folder} has format version {about['format_version']}, and "
                f"this release reads up to {FORMAT_VERSION}. Upgrade napari-aitv-ptycho."
            )
        result = read_result(file)
        shapes = result.object.shape, result.probe.shape[1:]
        layout = Layout(file["checkpoint/first_positions"][()], *shapes, int(about["margin"]))
        parts = [Path(folder) / Path(name).name for name in json.loads(about["parts"])]
        return Checkpoint(result, layout, int(about["epochs_done"]), about["fingerprint"], parts)


def fingerprint(scan: Scan, data_checksum: int) -> str:
    """Text that changes with the patterns, the mask, the positions or the propagation."""
    kernel = near_field_kernel(scan.frame_shape, scan.geometry)
    propagation = "far" if kernel is None else f"{np.angle(kernel[1, 1]):.4g}"
    places = np.rint((scan.positions - scan.positions[0]) * 1000).astype("<i8")
    return f"{data_checksum:x} {zlib.crc32(places.tobytes()):x} {propagation}"


def write_checkpoint(
    folder: Path,
    describe: Callable[[list[Path]], Checkpoint],
    write_parts: Callable[[list[Path]], None],
    count: int,
) -> None:
    """Have `count` parts written, then make them the folder's checkpoint."""
    tag = secrets.token_hex(4)
    parts = [folder / _PARTS.replace("*", f"{tag}-{tile}") for tile in range(count)]
    try:
        _remove_unnamed_parts(folder)
        write_parts(parts)
        _write_head(folder, describe(parts))
    except (OSError, RuntimeError) as error:
        raise ScanError(
            f"Cannot write a checkpoint in {folder} ({error}). The last one is intact: "
            "free some space there, and resume."
        ) from error
    finally:
        _remove_unnamed_parts(folder)


def _write_head(folder: Path, checkpoint: Checkpoint) -> None:
    with replacing(folder / _HEAD) as partial, h5py.File(partial, "w") as file:
        write_result(file, checkpoint.result)
        file["checkpoint/first_positions"] = checkpoint.layout.positions
        file["checkpoint"].attrs.update(
            format_version=FORMAT_VERSION,
            epochs_done=checkpoint.epochs_done,
            fingerprint=checkpoint.fingerprint,
            margin=checkpoint.layout.margin,
            parts=json.dumps([part.name for part in checkpoint.parts]),
        )


def _remove_unnamed_parts(folder: Path) -> None:
    named: list[str] = []
    if holds_checkpoint(folder):
        with _reading(folder / _HEAD) as file:
            named = json.loads(file["checkpoint"].attrs["parts"])
    for part in (*folder.glob(_PARTS), *folder.glob(f".{_HEAD}.*")):
        if part.name not in named:
            part.unlink(missing_ok=True)


def write_part(path: Path, state: State, tile: Tile, control: Control) -> None:
    with path.open("w+b") as raw:
        # Through a Python file, a full disk is an ordinary OSError and HDF5 can still close.
        with h5py.File(raw, "w") as file:
            file.attrs.update({name: getattr(state, name) for name in SCALARS}, owned=tile.owned)
            file["patterns"], file["probe"] = tile.patterns, state.probe
            file["positions"], file["factors"] = state.positions, state.factors
            for name, field in state.fields.items():
                file[f"fields/{name}"] = tile.owned.within(tile.held).of(field)
            table = state.multipliers
            saved, rows = file.create_dataset("multipliers", table.shape, table.dtype), _rows(state)
            for block in row_blocks(table, rows):
                raise_if_stopped(control)
                saved[block] = table.read(rows[block])
        raw.flush()
        os.fsync(raw.fileno())


def restore(
    folder: Path, data_fingerprint: str, state: State, tile: Tile, control: Control
) -> None:
    """Overwrite `state` with this tile's share of the checkpoint."""
    checkpoint = open_checkpoint(folder)
    if checkpoint.fingerprint != data_fingerprint:
        raise other_data(folder)
    for path in checkpoint.parts:
        with _reading(path) as file:
            _restore_part(file, state, tile, control)


def other_data(folder: Path) -> ScanError:
    return ScanError(
        f"The checkpoint in {folder} was made from other patterns, positions, mask or geometry. "
        "Resume with the same scan, prepared in the same way, or start a new run elsewhere."
    )


def _restore_part(file: h5py.File, state: State, tile: Tile, control: Control) -> None:
    for name in SCALARS:
        setattr(state, name, file.attrs[name].item())
    state.probe[:] = file["probe"]
    owned = Box(*file.attrs["owned"].tolist())
    if shared := owned.overlap(tile.held):
        for name, field in state.fields.items():
            shared.within(tile.held).of(field)[:] = shared.within(owned).of(file["fields"][name])
    _, rows, saved = np.intersect1d(tile.patterns, file["patterns"][()], return_indices=True)
    state.positions[rows] = file["positions"][()][saved]
    state.factors[rows] = file["factors"][()][saved]
    if len(_rows(state)):
        for block in row_blocks(state.multipliers, rows):
            raise_if_stopped(control)
            state.multipliers.write(rows[block], file["multipliers"][saved[block]])


def _rows(state: State) -> np.ndarray:
    return np.arange(state.multipliers.shape[0])


@contextmanager
def _reading(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError) as error:
        raise ScanError(
            f"The checkpoint file {path} is missing or damaged ({error}). "
            "Copy the whole folder again, or start a new run."
        ) from None
