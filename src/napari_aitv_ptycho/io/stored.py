"""Arrays in files, read a region at a time. They hold no open file, so they pickle by path."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import IO, Any

import dask.array as da
import numpy as np
from dask.base import tokenize

from ..errors import ScanError
from ..units import words

# Small enough that showing one frame is quick; the engine merges chunks into larger blocks.
CHUNK_BYTES = 4 * 2**20
# Past these, a shape comes from a damaged header, and allocating for it would take the machine.
_MOST_FRAMES, _MOST_FRAME_PIXELS, _MOST_LOADED_VALUES = 2**25, 2**27, 2**27

Region = tuple[slice, ...]


class StoredArray(ABC):
    """A named array in a file. `chunks` is the least that the storage can read at once."""

    units: str | None = None
    # MATLAB's arrays are seen here as they lie on disk, with their axes reversed.
    from_matlab = False
    # Whether this is, by its name, one piece of another array in the same container.
    is_piece = False

    def __init__(self, path: Path, name: str, shape: Sequence[int], dtype: Any) -> None:
        self.path, self.name, self.shape = path, name, tuple(map(int, shape))
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.chunks: tuple[int, ...] = (1,) * len(self.shape)
        # Equal for names that link to the same data.
        self.identity: Hashable = name

    def __str__(self) -> str:
        return f"{self.name} in {self.path}" if self.name else str(self.path)

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape without its axes of length 1."""
        return tuple(side for side in self.shape if side != 1)

    @property
    def title(self) -> str:
        """The last part of the name, as words, without a file's suffix."""
        return " ".join(words(re.sub(r"\.\w{2,4}$", "", self.name.rpartition("/")[2])))

    @abstractmethod
    def _read(self, region: Region) -> np.ndarray:
        """`region` has a slice with a start and a stop for each axis."""

    def check(self) -> None:  # noqa: B027
        """Raise now what a later read would raise, if that is cheap to know."""

    def read(self, region: Region) -> np.ndarray:
        try:
            return np.asarray(self._read(region), self.dtype)
        except (ScanError, MemoryError):
            raise
        except Exception as error:  # Each codec has errors of its own.
            raise ScanError(
                f"Cannot read {self}: {error}. The file is damaged or has moved; copy it again."
            ) from error

    def load(self) -> np.ndarray:
        """The whole array, without its axes of length 1, and in MATLAB's order if it is theirs."""
        if math.prod(self.shape) > _MOST_LOADED_VALUES:
            raise ScanError(
                f"{self} has shape {self.shape}, which is too large for anything but patterns. "
                "Check its name, or copy the file again."
            )
        self.check()
        values = self.read(tuple(slice(0, side) for side in self.shape)).squeeze()
        return values.T if self.from_matlab else values

    def load_frames(self) -> np.ndarray:
        """Like `load`, with a frame's two axes last even where MATLAB has them first."""
        values = self.load()
        return values.T.swapaxes(-1, -2) if self.from_matlab and values.ndim > 2 else values

    def frames(self) -> np.ndarray | da.Array:
        """One frame loaded, or a lazy stack of them."""
        return self.lazy() if len(self.sides) > 2 else self.load()

    def lazy(self, axes: Sequence[int] | None = None) -> da.Array:
        """A lazy array of whole frames. `axes` orders those that are longer than 1."""
        self.check()
        long = [axis for axis, side in enumerate(self.shape) if side != 1]
        view = _View(self, long if axes is None else [long[axis] for axis in axes])
        frames, pixels = math.prod(view.shape[:-2]), math.prod(view.shape[-2:])
        if not (0 < frames <= _MOST_FRAMES and 0 < pixels <= _MOST_FRAME_PIXELS):
            raise ScanError(
                f"{self} has shape {self.shape}, which no scan has. Copy the file again, or "
                "choose another array with patterns_dataset."
            )
        return view.as_dask()


class _View:
    """What dask slices: some of a stored array's axes, in another order."""

    def __init__(self, array: StoredArray, axes: list[int]) -> None:
        self.array, self.axes = array, axes
        self.shape = tuple(array.shape[axis] for axis in axes)
        self.dtype, self.ndim = array.dtype, len(axes)

    def as_dask(self) -> da.Array:
        room = CHUNK_BYTES // max(1, math.prod(self.shape[-2:]) * self.dtype.itemsize)
        sides = [self.array.chunks[axis] for axis in self.axes[:-2]]
        for axis in reversed(range(len(sides))):
            sides[axis] = min(self.shape[axis], sides[axis] * max(1, room // math.prod(sides)))
        status = self.array.path.stat()
        what = (str(self.array), status.st_mtime_ns, status.st_size, self.axes, self.shape)
        return da.from_array(
            self,
            chunks=(*sides, *self.shape[-2:]),
            name=f"stored-{tokenize(what)}",
            meta=np.empty((0,) * self.ndim, self.dtype),
            fancy=False,
        )

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        region = [slice(0, 1)] * len(self.array.shape)
        within: list[int | slice] = []
        for axis, index in zip(self.axes, key + (slice(None),) * self.ndim, strict=False):
            wanted = range(self.array.shape[axis])[index]
            is_one = isinstance(wanted, int)
            ends = [wanted] if is_one else [*wanted[:1], *wanted[-1:]]
            region[axis] = slice(min(ends), max(ends) + 1) if ends else slice(0, 0)
            within.append(0 if is_one else slice(None, None, wanted.step))
        block = self.array.read(tuple(region))
        block = np.moveaxis(block, self.axes, range(self.ndim))
        return block.reshape(block.shape[: self.ndim])[tuple(within)]


def _open_bytes(path: Path) -> IO[bytes]:
    return path.open("rb")


class RawArray(StoredArray):
    """Plain values at an offset. They are read, since mapped pages count as resident memory."""

    def __init__(
        self,
        path: Path,
        name: str,
        shape: Sequence[int],
        dtype: Any,
        offset: int = 0,
        fortran_order: bool = False,
    ) -> None:
        super().__init__(path, name, shape, dtype)
        self._stored_dtype, self._offset = np.dtype(dtype), offset
        self._direction = -1 if fortran_order else 1
        self.opened: Callable[[], AbstractContextManager[IO[bytes]]] = partial(_open_bytes, path)

    def check(self) -> None:
        needed = self._offset + math.prod(self.shape) * self._stored_dtype.itemsize
        with self.opened() as file:
            size = file.seek(0, 2)
        if size < needed:
            raise ScanError(
                f"{self} is truncated: shape {self.shape} needs {needed:,} bytes and the file has "
                f"{size:,}. Copy it again, or wait until it is written."
            )

    def _read(self, region: Region) -> np.ndarray:
        shape, region = self.shape[:: self._direction], region[:: self._direction]
        block = np.empty([part.stop - part.start for part in region], self._stored_dtype)
        # The block is contiguous on disk from its last partial axis on.
        split = max((a for a, side in enumerate(shape) if block.shape[a] != side), default=0)
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        starts = np.array([sum(p.start * s for p, s in zip(region, strides, strict=True))])
        for axis in range(split):
            starts = np.add.outer(starts, np.arange(block.shape[axis]) * strides[axis]).ravel()
        runs = block.reshape(len(starts), math.prod(block.shape[split:])).view(np.uint8)
        file: Any
        with self.opened() as file:
            for start, run in zip(starts.tolist(), runs, strict=True):
                file.seek(self._offset + start * block.itemsize)
                if file.readinto(run.data) != len(run):
                    raise OSError("it ends early")
        return block if self._direction == 1 else block.T


class LoadedArray(StoredArray):
    """A small array that is in memory already."""

    def __init__(self, path: Path, name: str, values: Any) -> None:
        self._values = np.asarray(values)
        super().__init__(path, name, self._values.shape, self._values.dtype)

    def _read(self, region: Region) -> np.ndarray:
        return self._values[region]


class JoinedArray(StoredArray):
    """Stacks of like frames, one after another. `problem` says why a part is missing."""

    problem: str | None = None

    def __init__(self, path: Path, name: str, parts: Sequence[StoredArray]) -> None:
        first = parts[0]
        for part in parts:
            if part.shape[1:] != first.shape[1:]:
                raise ScanError(
                    f"{part} has shape {part.shape} but {first} has {first.shape}. "
                    "The parts of a stack must have frames of one size."
                )
        self._parts, self._starts = parts, np.cumsum([0, *(part.shape[0] for part in parts)])
        dtype = np.result_type(*{part.dtype for part in parts})
        super().__init__(path, name, (self._starts[-1], *first.shape[1:]), dtype)
        self.chunks = first.chunks

    def check(self) -> None:
        if self.problem:
            raise ScanError(self.problem)
        for part in self._parts:
            part.check()

    def _read(self, region: Region) -> np.ndarray:
        wanted = region[0]
        blocks = [np.empty((0, *(part.stop - part.start for part in region[1:])), self.dtype)]
        for part, start in zip(self._parts, self._starts.tolist(), strict=False):
            inside = slice(max(wanted.start - start, 0), min(wanted.stop - start, part.shape[0]))
            if inside.start < inside.stop:
                blocks.append(part.read((inside, *region[1:])))
        return np.concatenate(blocks)
