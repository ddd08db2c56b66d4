"""MATLAB files before version 7.3, which can only be read whole."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import io

from ..source import Source
from ..stored import PackedArray, check_room
from .contents import NUMERIC, Contents


def recognises(source: Source) -> bool:
    return source.hdf5 is None and source.head.startswith(b"MATLAB 5.0")


def may_hold_scan(source: Source) -> bool:
    """From the variables' headers alone: a struct, or a stack and something beside it."""
    variables = io.whosmat(source.path)
    has_stack = any(len(shape) > 2 for _, shape, _ in variables)
    return (has_stack and len(variables) > 1) or any(kind == "struct" for *_, kind in variables)


def contents(source: Source) -> Contents:
    sizes = (
        math.prod(shape) * np.dtype(kind if kind in np.sctypeDict else bool).itemsize
        for _, shape, kind in io.whosmat(source.path)
    )
    check_room(str(source.path), sum(sizes))
    found = Contents(source.path)
    for name, value in io.loadmat(source.path).items():
        if not name.startswith("__"):
            _add(found, name, value)
    return found


def _add(found: Contents, name: str, value: Any) -> None:
    if not isinstance(value, np.ndarray) or not value.size:
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            _add(found, f"{name}/{field}", value.flat[0][field])
    elif value.dtype.kind in NUMERIC:
        array = PackedArray.of(found.path, name, value.T)
        array.from_matlab = True
        found.arrays.append(array)
