"""Public names that need the solver. They load on first use, so reading a file does not."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_names(**homes: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, given the module of this package in which each name lives."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"This module of {__package__} has no attribute {name!r}")
        return getattr(import_module(f"{__package__}.{homes[name]}"), name)

    return find
