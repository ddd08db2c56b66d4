"""A path being opened, with what every format needs to recognise it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import hdf5plugin  # noqa: F401  Registers bitshuffle, LZ4, Blosc and Zstandard with h5py.

from ..errors import ScanError
from ..files import PathLike


@dataclass(frozen=True)
class Source:
    """`head` is a file's first bytes, and `hdf5` the open file if it is one."""

    path: Path
    head: bytes = b""
    hdf5: h5py.File | None = None

    @property
    def file(self) -> h5py.File:
        assert self.hdf5 is not None
        return self.hdf5

    def has(self, *names: str) -> bool:
        """Whether this is HDF5 with all these links at its root, dangling or not."""
        return self.hdf5 is not None and all(name in self.hdf5 for name in names)


@contextmanager
def opened(path: PathLike) -> Iterator[Source]:
    # Absolute, so that lazy arrays outlive a change of directory and reach dask workers.
    path = Path(path).expanduser().absolute()
    if path.is_dir():
        yield Source(path)
        return
    if not path.is_file():
        raise ScanError(f"There is no file {path}. Check the path.")
    try:
        with path.open("rb") as file:
            head = file.read(512)
    except OSError as error:
        raise ScanError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    if not head:
        raise ScanError(f"{path} is empty. Copy or save it again.")
    if not h5py.is_hdf5(path):
        yield Source(path, head)
        return
    with open_hdf5(path) as hdf5:
        yield Source(path, head, hdf5)


def open_hdf5(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "truncated" in str(error):
            problem = (
                f"is truncated at {path.stat().st_size:,} bytes, so none of its datasets can be "
                "read. Copy it again, or wait until it is written"
            )
        elif "lock" in str(error) or "already open" in str(error):
            problem = "is locked by a program that is writing it. Close it there, or open a copy"
        else:
            problem = f"cannot be opened as HDF5 ({error}). Check the path, or copy it again"
        raise ScanError(f"{path} {problem}.") from None
