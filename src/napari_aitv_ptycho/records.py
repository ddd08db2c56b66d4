"""Dataclass fields that say what they span, so that tiles and checkpoints can treat all alike."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import Field, dataclass, field, fields, is_dataclass, replace
from enum import Enum, auto
from typing import Any, TypeVar

Record = TypeVar("Record")


class Extent(Enum):
    SHARED = auto()
    """The same in every tile."""
    PIXEL = auto()
    """Its first axis runs over slices, and its last two over the object's pixels."""
    PATTERN = auto()
    """Its first axis runs over patterns."""


def shared(**options: Any) -> Any:
    return field(metadata={"extent": Extent.SHARED}, **options)


def like_probe(**options: Any) -> Any:
    """Shared, and carried along when the gauge scales, tilts or moves the probe."""
    return field(metadata={"extent": Extent.SHARED, "like_probe": True}, **options)


def per_pattern(**options: Any) -> Any:
    return field(metadata={"extent": Extent.PATTERN}, **options)


def per_pixel(*, scales_as_probe: int = 0, **options: Any) -> Any:
    """`scales_as_probe` is the power of c by which it grows when the probe takes a factor c."""
    return field(metadata={"extent": Extent.PIXEL, "exponent": scales_as_probe}, **options)


@dataclass(frozen=True)
class Slot:
    """One field of one record. Names are unique among the records of a run."""

    owner: Any
    field: Field[Any]

    @property
    def name(self) -> str:
        return self.field.name

    @property
    def scales_as_probe(self) -> int:
        return self.field.metadata["exponent"]

    @property
    def is_like_probe(self) -> bool:
        return "like_probe" in self.field.metadata

    @property
    def value(self) -> Any:
        return getattr(self.owner, self.name)

    def assign(self, value: Any) -> None:
        """Overwrite an array in place, since kernels and buffers refer to it."""
        if getattr(self.value, "ndim", 0):
            self.value[...] = value
        else:
            setattr(self.owner, self.name, type(self.value)(value))


def slots(record: Any, extent: Extent) -> Iterator[Slot]:
    """The fields of that extent that hold something, in `record` and in the records within it."""
    for each in fields(record):
        value = getattr(record, each.name)
        if each.metadata.get("extent") is extent and value is not None:
            yield Slot(record, each)
        for inner in value if isinstance(value, list) else [value]:
            if is_dataclass(inner):
                yield from slots(inner, extent)


def mapped(record: Record, **functions: Callable[[Any], Any]) -> Record:
    """A copy of `record` with `shared`, `pixel` and `pattern` applied to fields of that extent."""
    changes = {}
    for each in fields(record):  # type: ignore[arg-type]
        value, extent = getattr(record, each.name), each.metadata.get("extent")
        if is_dataclass(value):
            changes[each.name] = mapped(value, **functions)
        elif extent and value is not None and extent.name.lower() in functions:
            changes[each.name] = functions[extent.name.lower()](value)
    return replace(record, **changes)  # type: ignore[type-var]
