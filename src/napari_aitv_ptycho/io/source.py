"""A path being opened, with what every format needs to recognise it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py

from ..errors import ScanError
from ..files import PathLike
from ..prepare.side_files.hdf5_links import aliases, open_hdf5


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

    def beside(self, renamed: Callable[[str], str]) -> Path | None:
        """The file whose name is this one's, `renamed`. It may lie beside a link's target."""
        paths = (a.with_name(new) for a in aliases(self.path) if (new := renamed(a.name)) != a.name)
        return next(filter(Path.is_file, paths), None)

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
