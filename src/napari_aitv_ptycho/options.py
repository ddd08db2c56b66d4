"""The base of every set of options from which forms, flags and TOML tables are derived."""

from __future__ import annotations

import difflib
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from .errors import ScanError


class Options(BaseModel):
    """Frozen and validated. A bad or unknown value raises `ScanError` with its name."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise ScanError(_explained(error, list(type(self).model_fields))) from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed. What was left unset stays unset."""
        return type(self)(**{**self.model_dump(exclude_unset=True), **changes})


def _explained(error: ValidationError, known: list[str]) -> str:
    # A union reports once for each of its members, so reasons are gathered by name.
    reasons: dict[str, list[str]] = {}
    for problem in error.errors():
        name = str(problem["loc"][0]) if problem["loc"] else ""
        reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input should be ")
        if problem["type"] == "extra_forbidden":
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."
            return f"There is no setting named {name}. {hint}"
        if not name:
            return reason
        reasons.setdefault(f"{name} cannot be {problem['input']!r}", []).append(reason)
    return " ".join(f"{what}: expected {', or '.join(why)}." for what, why in reasons.items())
