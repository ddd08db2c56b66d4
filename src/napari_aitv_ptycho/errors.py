"""What the package raises and warns with."""

from __future__ import annotations

from pathlib import Path
from typing import Any


class ScanError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class SaveError(ScanError, OSError):
    """A file could not be written where it was wanted. `kept` is where it went, if anywhere."""

    def __init__(self, message: str, kept: Path | None = None) -> None:
        super().__init__(message)
        self.kept = kept


class ScanWarning(UserWarning):
    """Input that can be used, but will probably give a poor image."""


class VerdictWarning(ScanWarning):
    """A run has ended, and its verdict is that it failed."""


class DivergenceError(ArithmeticError):
    """A run turned non-finite. `last_good` is the `Result` of its last finite epoch, if any."""

    def __init__(self, message: str, last_good: Any = None) -> None:
        super().__init__(message)
        self.last_good = last_good
