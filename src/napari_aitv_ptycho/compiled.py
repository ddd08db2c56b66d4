"""How kernels are compiled.

They release the GIL and run on our own threads, because numba's parallel mode can abort the
process when two runs enter it at once. numba's cache watches only a kernel's own file, so a kernel
calls helpers from that file alone.
"""

from collections.abc import Callable
from typing import Any

from numba import njit

_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy"}

inline = njit(inline="always", **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    try:
        return njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder can be written, so each process compiles anew.
        return njit(nogil=True, **_OPTIONS)(function)
