"""NumPy's npy and npz, bare or inside bzip2, gzip or xz. Pickled members are never read."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import struct
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from ...errors import ScanError
from ..source import Source
from ..stored import PackedArray, RawArray, check_room
from .contents import NUMERIC, Contents

_NPY, _ZIP = b"\x93NUMPY", b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    b"BZh": bz2.open,
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
}
_UNPACKING_ERRORS = (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)
_UNPACK_BYTES = 64 * 2**20


def _stream_opener(source: Source) -> Callable[[Path], Any] | None:
    return next((o for magic, o in _STREAMS.items() if source.head.startswith(magic)), None)


def _head(source: Source) -> bytes:
    if (opener := _stream_opener(source)) is None:
        return source.head
    try:
        with opener(source.path) as stream:
            return stream.read(len(source.head))
    except _UNPACKING_ERRORS as error:
        raise ScanError(
            f"{source.path} is truncated or damaged ({error}). Copy it again."
        ) from None


def _is_npz(head: bytes) -> bool:
    return head.startswith(_ZIP) and b".npy" in head


def recognises(source: Source) -> bool:
    head = _head(source)
    return head.startswith(_NPY) or _is_npz(head)


def is_packed_archive(source: Source) -> bool:
    """Whether this is an npz whose members cannot be listed without unpacking it all."""
    return _stream_opener(source) is not None and _is_npz(_head(source))


def contents(source: Source) -> Contents:
    found = Contents(source.path)
    unpacked = _unpacked(source)
    with unpacked or source.path.open("rb") as file:
        is_npy = file.read(len(_NPY)) == _NPY
        file.seek(0)
        if is_npy:
            _add(found, "", file, None if unpacked else 0)
            return found
        with zipfile.ZipFile(file) as archive:
            for info in archive.infolist():
                if info.filename.endswith(".npy"):
                    in_place = not unpacked and info.compress_type == zipfile.ZIP_STORED
                    start = _data_start(file, info) if in_place else None
                    with archive.open(info) as member:
                        _add(found, info.filename[:-4], member, start, deferred=not unpacked)
    return found


def _unpacked(source: Source) -> io.BytesIO | None:
    if (opener := _stream_opener(source)) is None:
        return None
    buffer = io.BytesIO()
    with opener(source.path) as stream:
        while buffer.write(stream.read(_UNPACK_BYTES)):
            check_room(str(source.path), buffer.tell())
    buffer.seek(0)
    return buffer


def _data_start(file: IO[bytes], info: zipfile.ZipInfo) -> int:
    # A member's local header is 30 bytes, and ends with the lengths of two fields that follow it.
    file.seek(info.header_offset + 26)
    return info.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))


def _add(
    found: Contents, name: str, file: IO[bytes], start: int | None, deferred: bool = False
) -> None:
    """`start` is where the npy stream lies in the file on disk, if it is not compressed."""
    is_first_version = npy_format.read_magic(file) == (1, 0)
    read_header = (
        npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
    )
    shape, fortran_order, dtype = read_header(file)
    if dtype.kind not in NUMERIC:
        return
    if start is not None:
        offset = start + file.tell()
        found.arrays.append(RawArray(found.path, name, shape, dtype, offset, fortran_order))
    elif deferred:
        unpack = partial(_load_member, found.path, name)
        found.arrays.append(PackedArray(found.path, name, shape, dtype, unpack))
    else:
        file.seek(0)
        values = npy_format.read_array(file, allow_pickle=False)
        found.arrays.append(PackedArray.of(found.path, name, values))


def _load_member(path: Path, name: str) -> np.ndarray:
    try:
        with np.load(path, allow_pickle=False) as archive:
            return archive[name]
    except _UNPACKING_ERRORS as error:
        raise ScanError(f"{name} in {path} is damaged ({error}). Copy the file again.") from None
