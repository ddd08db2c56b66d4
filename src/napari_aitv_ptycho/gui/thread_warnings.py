"""Hearing the warnings of one thread. `warnings.catch_warnings` would take those of all."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import ScanWarning

_listener = threading.local()


class _Router:
    """Stands in for `warnings.showwarning`, and passes on whatever no listener takes."""

    def __init__(self, show: Callable[..., None]) -> None:
        self._show = show

    def __call__(self, message: Warning | str, *details: Any, **keywords: Any) -> None:
        takes = getattr(_listener, "takes", None)
        if not (takes and isinstance(message, ScanWarning) and takes(message)):
            self._show(message, *details, **keywords)


@contextmanager
def diverting_warnings(takes: Callable[[ScanWarning], bool]) -> Iterator[None]:
    """Offer this thread's scan warnings to `takes`. Those that it refuses are shown as usual."""
    if not isinstance(warnings.showwarning, _Router):
        warnings.showwarning = _Router(warnings.showwarning)
    # This also makes Python forget the warnings of earlier runs, which it would not repeat.
    warnings.filterwarnings("default", category=ScanWarning, append=True)
    _listener.takes = takes
    try:
        yield
    finally:
        _listener.takes = None
