"""MATLAB files before version 7.3. SciPy loads a variable only whole, so they are indexed here."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from scipy import io

from ..source import Source
from ..stored import StoredArray
from ..unpacking import PIECE_BYTES, Unpacked, array_at
from ..visit import progress_of
from .combined import ComplexArray, cell_arrays
from .contents import Contents

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED_TYPES |= {12: "i8", 13: "u8"}
_CELL, _STRUCT = 1, 2
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_IS_COMPLEX = 0x800
_MOST_LABEL_BYTES = 2**20


def recognises(source: Source) -> bool:
    return source.hdf5 is None and source.head.startswith(b"MATLAB 5.0")


def may_hold_scan(source: Source) -> bool:
    """From the variables' headers alone: a struct, or a stack and something beside it."""
    variables = io.whosmat(source.path)
    has_stack = any(len(shape) > 2 or kind == "cell" for _, shape, kind in variables)
    return (has_stack and len(variables) > 1) or any(kind == "struct" for *_, kind in variables)


def contents(source: Source) -> Contents:
    with source.path.open("rb") as file:
        is_packed = any(element.kind == _COMPRESSED for element in _variables(file))
    unpacked = Unpacked(source.path, _without_compression) if is_packed else None
    with unpacked.opened() if unpacked else source.path.open("rb") as file:
        index = _Index(source.path, unpacked, file, _byte_order(file))
        return Contents(source.path, [a for one in _variables(file) for a in index.arrays(one)])


class _Element(NamedTuple):
    kind: int
    start: int
    size: int


def _byte_order(file: IO[bytes]) -> str:
    file.seek(_HEADER_BYTES - 2)
    return ">" if file.read(2) == b"MI" else "<"


def _variables(file: IO[bytes]) -> list[_Element]:
    return list(_elements(file, _byte_order(file), _HEADER_BYTES, file.seek(0, 2)))


def _elements(file: IO[bytes], order: str, start: int, stop: int) -> Iterator[_Element]:
    while start + 8 <= stop:
        file.seek(start)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        if kind >> 16:  # Up to four bytes share their eight with the tag.
            yield _Element(kind & 0xFFFF, start + 4, min(kind >> 16, 4))
            start += 8
            continue
        if start + 8 + size > stop or not kind:
            raise ValueError("a variable is cut short")
        yield _Element(kind, start + 8, size)
        start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _without_compression(path: Path) -> Iterator[bytes]:
    """The file as it would be if it had been saved uncompressed."""
    on_progress, total = progress_of("Unpacking"), path.stat().st_size
    with path.open("rb") as file:
        yield file.read(_HEADER_BYTES)
        for kind, start, size in _variables(file):
            first, length = start if kind == _COMPRESSED else start - 8, 0
            file.seek(first)
            offsets = range(first, start + size, PIECE_BYTES)
            stored = (file.read(min(PIECE_BYTES, start + size - offset)) for offset in offsets)
            for piece in _inflated(stored) if kind == _COMPRESSED else stored:
                on_progress(file.tell(), total)
                length += len(piece)
                yield piece
            yield bytes(-length % 8)


def _inflated(pieces: Iterator[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for piece in pieces:
        while piece and not inflater.eof:
            yield inflater.decompress(piece, PIECE_BYTES)
            piece = inflater.unconsumed_tail
    yield inflater.flush()


@dataclass(frozen=True)
class _Index:
    """Finds where each numeric array lies, and reads none."""

    path: Path
    unpacked: Unpacked | None
    file: IO[bytes]
    order: str

    def arrays(self, matrix: _Element, name: str = "") -> list[StoredArray]:
        if matrix.kind != _MATRIX or not matrix.size:
            return []
        stop = matrix.start + matrix.size
        first, *parts = _elements(self.file, self.order, matrix.start, stop)
        flags = self._integers(first)[0]
        if flags & 0xFF not in (_CELL, _STRUCT, *_CLASSES):
            return []
        dimensions, label, *members = parts
        shape = self._integers(dimensions)[::-1]
        name = name or self._bytes(label).decode("latin-1")
        if min(shape) < 1 or not name:  # The variable with no name is MATLAB's own.
            return []
        if flags & 0xFF == _CELL:
            return self._cells(name, shape, members)
        if flags & 0xFF == _STRUCT:
            return self._fields(name, shape, members)
        real, *imaginary = (
            self._numbers(name, shape, member, _CLASSES[flags & 0xFF])
            for member in members[: 2 if flags & _IS_COMPLEX else 1]
        )
        return [ComplexArray(real, *imaginary) if imaginary else real]

    def _fields(self, name: str, shape: list[int], members: list[_Element]) -> list[StoredArray]:
        width, labels = self._integers(members[0])[0], self._bytes(members[1]).decode("latin-1")
        starts = range(0, len(labels), max(width, 1))
        fields = [labels[at : at + width].partition("\0")[0] for at in starts]
        return [
            array
            for n, field in enumerate(fields)
            for array in self._cells(f"{name}/{field}", shape, members[2 + n :: len(fields)])
        ]

    def _cells(self, name: str, shape: list[int], members: list[_Element]) -> list[StoredArray]:
        if len(members) == 1:
            return self.arrays(members[0], name)
        cells = [self.arrays(member, f"{name}/{n}") for n, member in enumerate(members, 1)]
        return cell_arrays(self.path, name, shape, cells)

    def _numbers(self, name: str, shape: list[int], stored: _Element, dtype: str) -> StoredArray:
        stored_dtype = np.dtype(self.order + _STORED_TYPES[stored.kind])
        if math.prod(shape) * stored_dtype.itemsize != stored.size:
            raise ValueError(f"{name} does not hold as many values as its shape needs")
        array = array_at(self.path, self.unpacked, name, shape, stored_dtype, stored.start)
        # MATLAB stores whole doubles as bytes, whose 255 would pass for a detector's gap mark.
        array.dtype, array.from_matlab = np.dtype(dtype), True
        return array

    def _bytes(self, element: _Element) -> bytes:
        self.file.seek(element.start)
        return self.file.read(min(element.size, _MOST_LABEL_BYTES))

    def _integers(self, element: _Element) -> list[int]:
        return np.frombuffer(self._bytes(element), f"{self.order}i4").tolist()
