"""What an automatic run has decided so far. Checkpoints keep it as JSON."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self


@dataclass
class Decisions:
    """
    Attributes
    ----------
    asked, chosen
        The settings that the user set, and those that the run has.
    stage
        It finds a start, then the terms of the model, and then lets the image settle.
    changed_at
        The epoch after which the present job began.
    pending, goes_back
        Settings that are to change after this epoch, and whether that undoes a trial.
    on_trial, before_trial
        A setting that stays only if it helps, and the error's structure without it.
    tried
        Settings that are not to be put on trial again.
    """

    asked: dict[str, Any]
    chosen: dict[str, Any] = field(default_factory=dict)
    stage: Literal["start", "model", "settling", "settled"] = "start"
    changed_at: int = 0
    pending: dict[str, Any] = field(default_factory=dict)
    goes_back: bool = False
    on_trial: str = ""
    before_trial: float = 0.0
    tried: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    guess_spread: float | None = None

    def text(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def parsed(cls, text: str) -> Self:
        return cls(**json.loads(text))
