"""Zarr arrays and groups in a folder, of format 2 or 3."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import ScanError
from ..source import Source
from ..stored import Region, StoredArray
from .contents import NUMERIC, Contents


class ZarrArray(StoredArray):
    def __init__(self, path: Path, name: str, array: Any) -> None:
        super().__init__(path, name, array.shape, array.dtype)
        self._array, self.chunks = array, array.chunks
        units = array.attrs.get("units")
        self.units = units if isinstance(units, str) else None

    def check(self) -> None:
        codecs = (*self._array.filters, *self._array.compressors, self._array.serializer)
        if any("pickle" in type(codec).__name__.lower() for codec in codecs):
            raise ScanError(
                f"{self} is pickled, which is unsafe to read. Save it as plain numbers."
            )

    def _read(self, region: Region) -> np.ndarray:
        return self._array[region]


def recognises(source: Source) -> bool:
    return any((source.path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def contents(source: Source) -> Contents:
    import zarr  # Slow to import, and few scans need it.

    found = Contents(source.path)
    root = zarr.open(source.path, mode="r")
    members = sorted(root.members(max_depth=None)) if isinstance(root, zarr.Group) else []
    for name, node in [("", root), *members]:
        found.add_attributes(name, dict(node.attrs))
        if isinstance(node, zarr.Array) and node.dtype.kind in NUMERIC:
            found.arrays.append(ZarrArray(source.path, name, node))
    return found
