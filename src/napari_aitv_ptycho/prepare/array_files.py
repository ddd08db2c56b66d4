"""One array from a small side file: a dark frame or a probe."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  Registers the compression filters of detectors.
import numpy as np
import tifffile
import zarr

from ..errors import ScanError


@contextmanager
def open_array(name: str) -> Iterator[Any]:
    """The array in `FILE` or `FILE::DATASET`, unread, for as long as the block lasts."""
    file_name, _, dataset = name.partition("::")
    path = Path(file_name).expanduser()
    if not path.is_file():
        raise ScanError(f"There is no file {path}. Check the path.")
    try:
        with path.open("rb") as file:
            magic = file.read(6)
        if magic == b"\x93NUMPY":
            yield np.load(path, mmap_mode="r", allow_pickle=False)
        elif magic[:2] in (b"II", b"MM"):
            with tifffile.imread(path, aszarr=True, level=0) as store:
                yield zarr.open(store, mode="r")
        elif h5py.is_hdf5(path):
            with h5py.File(path, "r") as container:
                yield _dataset(container, dataset)
        else:
            raise ScanError(f"{path} is not a .npy, TIFF or HDF5 file. Save the array as one.")
    except ScanError:
        raise
    except (OSError, ValueError) as error:
        raise ScanError(f"Cannot read {path} ({error}). Copy or save it again.") from None


def _dataset(file: h5py.File, name: str) -> h5py.Dataset:
    if name and isinstance(file.get(name), h5py.Dataset):
        return file[name]
    paths: list[str] = []
    file.visit(paths.append)
    images = [path for path in paths if getattr(file.get(path), "ndim", 0) >= 2]
    if len(images) == 1 and not name:
        return file[images[0]]
    problem = f"has no dataset {name}" if name else f"holds {len(images)} images"
    raise ScanError(
        f"{file.filename} {problem}. Name one as FILE::DATASET: {', '.join(images[:20]) or 'none'}."
    )
