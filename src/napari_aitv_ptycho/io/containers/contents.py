"""The numeric arrays of a container."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import ScanError
from ..errors import AmbiguousFile
from ..stored import LoadedArray, StoredArray

NUMERIC = "buifc"


@dataclass
class Contents:
    """`broken` has, for each name that leads nowhere, the message that says why."""

    path: Path
    arrays: list[StoredArray] = field(default_factory=list)
    broken: dict[str, str] = field(default_factory=dict)

    def add_attributes(self, group: str, attributes: Mapping[str, Any]) -> None:
        for name, value in attributes.items():
            if isinstance(value, int | float | np.number | np.ndarray) and np.size(value) == 1:
                array = LoadedArray(self.path, f"{group}/@{name}".lstrip("/"), value)
                if array.dtype.kind in NUMERIC:
                    self.arrays.append(array)

    def named(self, name: str, option: str, others: Iterable[str]) -> StoredArray:
        """The array that the user named in `option`; `others` are offered if there is none."""
        name = name.strip().strip("/")
        for array in self.arrays:
            if array.name == name:
                return array
        if name in self.broken:
            raise ScanError(self.broken[name])
        problem, names = f"{self.path} has no array named {name}", list(others)
        if not names:
            raise ScanError(f"{problem}. Leave out {option}.")
        raise AmbiguousFile.among(problem, option, names)

    def distinct(self) -> list[StoredArray]:
        """Each array once, however many names link to it."""
        firsts: dict[object, StoredArray] = {}
        for array in self.arrays:
            firsts.setdefault(array.identity, array)
        return list(firsts.values())
