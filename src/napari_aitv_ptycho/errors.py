"""What the package raises and warns with."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .result import Result


class ScanError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class ScanWarning(UserWarning):
    """Input that can be used, but will probably give a poor image."""


class DivergenceError(ArithmeticError):
    """A run turned non-finite. `last_good` is its last finite epoch, if it had one."""

    def __init__(self, message: str, last_good: Result | None = None) -> None:
        super().__init__(message)
        self.last_good = last_good
