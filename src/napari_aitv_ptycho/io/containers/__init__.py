"""Files that hold named arrays and say nothing of their meaning.

Each module has `recognises(source)` and `contents(source)`.
"""

from __future__ import annotations

from ...errors import ScanError
from ..source import Source
from . import folder, hdf5, matlab, npy, tiff, zarr_store
from .contents import Contents

CONTAINERS = (hdf5, matlab, npy, zarr_store, tiff, folder)


def is_container(source: Source) -> bool:
    return any(container.recognises(source) for container in CONTAINERS)


def contents_of(source: Source) -> Contents:
    for container in CONTAINERS:
        if container.recognises(source):
            try:
                return container.contents(source)
            except (ScanError, MemoryError):
                raise
            except Exception as error:  # Each library has errors of its own.
                raise ScanError(
                    f"{source.path} is truncated or damaged ({error}), so its datasets cannot be "
                    "listed. Copy or save it again."
                ) from error
    raise ScanError(f"{source.path} holds no named arrays. Leave out the options that name one.")
