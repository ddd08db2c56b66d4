"""One array from a small side file: a dark frame, a mask or a probe."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import tifffile
import zarr

from ...errors import ScanError
from .hdf5_links import checked_sources, node_at, open_hdf5
from .pictures import colour_axis, grey, is_picture, read_picture


@contextmanager
def open_array(name: str) -> Iterator[Any]:
    """The array in `FILE` or `FILE::DATASET`, unread, for as long as the block lasts."""
    file_name, _, dataset = name.partition("::")
    path = Path(file_name).expanduser()
    if not path.is_file():
        raise ScanError(f"There is no file {path}. Check the path.")
    try:
        with path.open("rb") as file:
            magic = file.read(16)
        if magic.startswith(b"\x93NUMPY"):
            yield np.load(path, mmap_mode="r", allow_pickle=False)
        elif magic[:2] in (b"II", b"MM"):
            with tifffile.TiffFile(path) as tiff, tiff.aszarr(level=0) as store:
                stored: Any = zarr.open(store, mode="r")
                axis = colour_axis(tiff.series[0])
                yield stored if axis is None else grey(stored[...], axis)
        elif is_picture(magic):
            yield read_picture(path)
        elif h5py.is_hdf5(path):
            with open_hdf5(path.absolute()) as container:
                found = _dataset(container, dataset)
                checked_sources(found, name)
                yield found
        else:
            raise ScanError(f"{path} is not a .npy, TIFF, PNG or HDF5 file. Save the array as one.")
    except (ScanError, MemoryError):
        raise
    except Exception as error:  # Each library has errors of its own.
        raise ScanError(f"Cannot read {path} ({error}). Copy or save it again.") from None


def _dataset(file: h5py.File, name: str) -> h5py.Dataset:
    if name and isinstance(named := node_at(file, name), h5py.Dataset):
        return named
    paths: list[str] = []
    file.visit(paths.append)
    images = [path for path in paths if getattr(file.get(path), "ndim", 0) >= 2]
    if len(images) == 1 and not name:
        return file[images[0]]
    problem = f"has no dataset {name}" if name else f"holds {len(images)} images"
    raise ScanError(
        f"{file.filename} {problem}. Name one as FILE::DATASET: {', '.join(images[:20]) or 'none'}."
    )
