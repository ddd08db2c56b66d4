"""Counts and lists in notes."""

from __future__ import annotations

from typing import Any


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if abs(count) == 1 else 's'}"


def listed(items: list[Any], most: int = 6) -> str:
    return ", ".join(map(str, items[:most])) + (" and more" if len(items) > most else "")
