"""A folder of numbered files, a frame or a stack in each, in natural order."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from natsort import natsorted

from ...errors import ScanError
from ...prepare.side_files.pictures import is_picture, read_picture
from ...result import is_result_file
from ..source import Source, opened
from ..stored import JoinedArray, LoadedArray, Region, StoredArray
from . import hdf5, matlab, npy, tiff
from .contents import Contents

_SUFFIXES = {".tif", ".tiff", ".npy", ".npz", ".h5", ".hdf5", ".hdf", ".nxs", ".mat"}
_SUFFIXES |= {".png", ".bmp", ".jpg", ".jpeg"}
# Words by a number in a file's name. It counts the scans of a series, or the pieces of one scan.
_COUNTS_SCANS = r"(tilt|angle|theta|proj(ection)?|energy|time(point)?|temp(erature)?)[\W_]*$"
_UNIT_OF_SCANS = r"[\W_]*(deg|k?ev)"
_COUNTS_PIECES = r"(part|chunk|block|frames?|line|row|(?<![a-z])[xy])[\W_]*$"
_LEAST_FRAMES_A_SCAN = 4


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
    return max(arrays, key=lambda array: np.prod(array.shape, dtype=float))


def _arrays(source: Source) -> list[StoredArray]:
    if is_picture(source.head):
        return [LoadedArray(source.path, "", read_picture(source.path))]
    readers = [reader for reader in (hdf5, matlab, npy, tiff) if reader.recognises(source)]
    return readers[0].contents(source).arrays if readers else []


def _is_result(path: Path) -> bool:
    with suppress(Exception), opened(path) as source:
        return is_result_file(path) if source.hdf5 is not None else tiff.is_result(source)
    return False


def series_in(folder: Path) -> dict[str, list[Path]]:
    """A folder's files by their names, with a * for each number. Our results are left out."""
    series: dict[str, list[Path]] = {}
    for path in natsorted(folder.iterdir(), key=lambda path: path.name):
        if not path.name.startswith("."):
            series.setdefault(re.sub(r"\d+", "*", path.stem) + path.suffix, []).append(path)
    for paths in series.values():
        # Opening each of many frames would be slow, and a result among them fails by its shape.
        if len(paths) < 100 or _is_result(paths[0]):
            paths[:] = [path for path in paths if not _is_result(path)]
    return {name: paths for name, paths in series.items() if paths}


def recognises(source: Source) -> bool:
    return source.path.is_dir()


def contents(source: Source, is_left_out: Callable[[Path], bool] = lambda path: False) -> Contents:
    """Files whose names differ only in their numbers make one stack, such as frame_*.tif.

    Where that may join several scans, each of them is listed too.
    """
    found = Contents(source.path)
    for name, paths in series_in(source.path).items():
        paths = [path for path in paths if not is_left_out(path)]
        if paths and paths[0].suffix.lower() in _SUFFIXES:
            try:
                found.arrays += _series(source.path, name, paths)
            except ScanError as error:
                found.broken[name] = str(error)
    return found


def _series(folder: Path, name: str, paths: list[Path]) -> list[StoredArray]:
    first = _largest_array(paths[0])
    if len(paths) == 1:
        return [_Renamed(folder, paths[0].name, first)]
    numbers = [re.findall(r"\d+", path.stem) for path in paths]
    varying = [n for n, column in enumerate(zip(*numbers, strict=True)) if len(set(column)) > 1]
    texts = re.split(r"\d+", paths[0].stem.lower())
    of_scans = [
        n
        for n in varying
        if re.search(_COUNTS_SCANS, texts[n]) or re.match(_UNIT_OF_SCANS, texts[n + 1])
    ]
    wholes: list[StoredArray] = []
    if len(first.sides) == 2 and min(first.sides) > 3:
        # The frames' own number is the last that varies, unless it is said to be another's.
        own = [n for n in varying if n not in of_scans and not re.search(r"scan\W*_*$", texts[n])]
        members = _by_scan(folder, paths, first, (own or varying)[-1:])
        if not (members and of_scans):
            wholes = [FrameFiles(folder, name, paths, first)]
    else:
        members = [_Renamed(folder, path.name, _largest_array(path)) for path in paths]
        is_like = len({member.shape[1:] for member in members}) == 1
        if is_like and len(first.shape) in (1, 3) and not of_scans:
            wholes = [JoinedArray(folder, name, members)]
            wholes[0].from_matlab = first.from_matlab
    is_eiger = re.search(r"data_\d{6}$", paths[0].stem)
    if wholes and (is_eiger or re.search(_COUNTS_PIECES, texts[varying[0]] if varying else "")):
        for member in members:
            member.is_piece = True
    return wholes + members


def _by_scan(
    folder: Path, paths: list[Path], first: StoredArray, frame_number: list[int]
) -> list[StoredArray]:
    """The series that differ in another number than the frame's, as scan2_*.tif does."""
    groups: dict[str, list[Path]] = {}
    for path in paths:
        parts = re.split(r"(\d+)", path.stem)
        for n in frame_number:
            parts[2 * n + 1] = "*"
        groups.setdefault("".join(parts) + path.suffix, []).append(path)
    if len(groups) < 2 or len(paths) < _LEAST_FRAMES_A_SCAN * len(groups):
        return []
    return [FrameFiles(folder, name, group, first) for name, group in groups.items()]
