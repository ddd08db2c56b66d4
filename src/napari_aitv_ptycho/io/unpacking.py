"""Compressed streams that can only be read from their start, unpacked once to a scratch file."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from ..errors import ScanError
from ..reading.scratch import scratch_folder
from .stored import RawArray
from .visit import progress_of

PIECE_BYTES = 2**20
_MOST_BYTES_IN_MEMORY = 4 * 2**20
_LEAST_FREE_BYTES = 2**28
# A folder may hold more such files than a process can keep, open or in memory.
_MOST_KEPT = 16
_kept: deque[weakref.ref[Unpacked]] = deque()
_lock = threading.RLock()
# A forked process shares its parent's file pointers, which even closing a buffered file moves.
_inherited: list[IO[bytes]] = []


def _renew_lock() -> None:
    """The thread that held it is not in the forked process."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


class Unpacked:
    """The bytes that `pieces(path)` yields. Another process unpacks them for itself.

    The scratch file has no name, so it goes when this object does, or when the process ends.
    """

    def __init__(self, path: Path, pieces: Callable[[Path], Iterable[bytes]]) -> None:
        self._path, self._pieces = path, pieces
        self._file: IO[bytes] | None = None
        self._process = os.getpid()

    def __reduce__(self) -> tuple[Any, ...]:
        return Unpacked, (self._path, self._pieces)

    def __del__(self) -> None:
        self._release()

    def _disown_if_forked(self) -> None:
        if self._process != os.getpid():
            if self._file is not None:
                _inherited.append(self._file)
            self._file, self._process = None, os.getpid()

    def _release(self) -> None:
        self._disown_if_forked()
        if self._file is not None:
            self._file.close()
            self._file = None

    @contextlib.contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        with _lock:
            self._disown_if_forked()
            if self._file is None:
                self._file = self._unpack()
                if self._file.tell() > _MOST_BYTES_IN_MEMORY // 16:
                    _kept.append(weakref.ref(self))
                if len(_kept) > _MOST_KEPT and (oldest := _kept.popleft()()) not in (None, self):
                    oldest._release()
            self._file.seek(0)
            yield self._file

    def _unpack(self) -> IO[bytes]:
        folder = scratch_folder()
        with contextlib.ExitStack() as on_failure:
            file = on_failure.enter_context(
                tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY, dir=str(folder))
            )
            try:
                for piece in self._pieces(self._path):
                    file.write(piece)
                    is_on_disk = file.tell() > _MOST_BYTES_IN_MEMORY
                    if is_on_disk and shutil.disk_usage(folder).free < _LEAST_FREE_BYTES:
                        raise ScanError(
                            f"{self._path} must be unpacked to be read, and {folder} is nearly "
                            "full. Make room there, or save the scan as HDF5, zarr or npy."
                        )
            except (ScanError, MemoryError):
                raise
            except Exception as error:  # Each codec has errors of its own.
                raise ScanError(
                    f"{self._path} is truncated or damaged ({error}). Copy it again."
                ) from error
            on_failure.pop_all()
        return file


def pieces_of(stream: IO[bytes], measure: IO[bytes], size: int) -> Iterator[bytes]:
    """The stream ends when `measure` has been read up to `size`."""
    on_progress = progress_of("Unpacking")
    while piece := stream.read(PIECE_BYTES):
        on_progress(measure.tell(), size)
        yield piece


def array_at(
    path: Path,
    unpacked: Unpacked | None,
    name: str,
    shape: Sequence[int],
    dtype: Any,
    offset: int,
    fortran_order: bool = False,
) -> RawArray:
    """Plain values at an offset in `unpacked`, or in the file itself if that is None."""
    opener = unpacked.opened if unpacked else None
    return RawArray(path, name, shape, dtype, offset, fortran_order, opener)
