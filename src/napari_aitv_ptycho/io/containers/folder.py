"""A folder of numbered files, a frame or a stack in each, in natural order."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from natsort import natsorted

from ...errors import ScanError
from ..source import Source, opened
from ..stored import JoinedArray, PackedArray, Region, StoredArray
from . import hdf5, matlab, npy, tiff
from .contents import Contents

_SUFFIXES = (".tif", ".tiff", ".npy", ".npz", ".h5", ".hdf5", ".hdf", ".nxs", ".mat", ".png")


class FrameFiles(StoredArray):
    """One frame a file. Only the first is opened until frames are read."""

    def __init__(self, folder: Path, name: str, paths: list[Path], first: StoredArray) -> None:
        sides = first.sides[::-1] if first.from_matlab else first.sides
        super().__init__(folder, name, (len(paths), *sides), first.dtype)
        self._names = [path.name for path in paths]

    def _read(self, region: Region) -> np.ndarray:
        block = np.empty([part.stop - part.start for part in region], self.dtype)
        for frame, name in zip(block, self._names[region[0]], strict=True):
            values = _largest_array(self.path / name).load()
            if values.shape != self.shape[1:] or not np.can_cast(values.dtype, self.dtype):
                raise ScanError(
                    f"{self.path / name} holds {values.shape} {values.dtype}, but {self._names[0]} "
                    f"holds {self.shape[1:]} {self.dtype}. Move it out of the folder."
                )
            frame[:] = values[region[1:]]
        return block


def _largest_array(path: Path) -> StoredArray:
    with opened(path) as source:
        try:
            arrays = _arrays(source)
        except ScanError:
            raise
        except Exception as error:  # Each library has errors of its own.
            raise ScanError(f"{path} is damaged ({error}). Copy it again.") from error
    if not arrays:
        raise ScanError(f"{path} holds no array. Copy it again, or move it out of the folder.")
    return max(arrays, key=lambda array: np.prod(array.shape))


def _arrays(source: Source) -> list[StoredArray]:
    if source.head.startswith(b"\x89PNG"):
        from skimage.io import imread  # Slow to import, and few scans need it.

        return [PackedArray.of(source.path, "", imread(source.path))]
    readers = [reader for reader in (hdf5, matlab, npy, tiff) if reader.recognises(source)]
    return readers[0].contents(source).arrays if readers else []


def recognises(source: Source) -> bool:
    return source.path.is_dir()


def contents(source: Source) -> Contents:
    """Files whose names differ only in their numbers make one stack, such as frame_*.tif."""
    series: dict[str, list[Path]] = {}
    for path in natsorted(source.path.iterdir(), key=lambda path: path.name):
        if path.suffix.lower() in _SUFFIXES and not path.name.startswith("."):
            series.setdefault(re.sub(r"\d+", "*", path.stem) + path.suffix, []).append(path)
    found = Contents(source.path)
    for name, paths in series.items():
        try:
            found.arrays.append(_series(source.path, name, paths))
        except ScanError as error:
            found.broken[name] = str(error)
    return found


def _series(folder: Path, name: str, paths: list[Path]) -> StoredArray:
    first = _largest_array(paths[0])
    if len(paths) == 1:
        return _Renamed(folder, paths[0].name, first)
    if len(first.sides) == 2:
        return FrameFiles(folder, name, paths, first)
    return JoinedArray(folder, name, [_largest_array(path) for path in paths])


class _Renamed(StoredArray):
    """A lone file's array, under the file's name."""

    def __init__(self, folder: Path, name: str, array: StoredArray) -> None:
        super().__init__(folder, name, array.shape, array.dtype)
        self.chunks, self.units, self.from_matlab = array.chunks, array.units, array.from_matlab
        self._array = array

    def check(self) -> None:
        self._array.check()

    def _read(self, region: Region) -> np.ndarray:
        return self._array.read(region)
