"""magicgui forms derived from the option classes, in the units that microscopists use."""

from __future__ import annotations

import re
import types
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Annotated, Any, Generic, Literal, TypeVar, Union, get_args, get_origin

from magicgui import widgets
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QPushButton, QWidget

from ...errors import ScanError
from ...options import Options
from ...units import converted, units_of
from .controls import Choice, Column, PathEdit, narrow

T = TypeVar("T", bound=Options)

_BARE_UNITS = {"_px": "px", "_db": "dB"}
_STORED_UNIT = re.compile(r",? in (metres|volts|electronvolts|radians)")


def label_of(name: str) -> str:
    units = units_of(name)
    unit = units[1] if units else _BARE_UNITS.get(name[-3:])
    words = (name.rpartition("_")[0] if unit else name).replace("_", " ").capitalize()
    words = words.replace("Snr", "SNR")
    return f"{words} ({unit})" if unit else words


def _members(annotation: Any) -> Iterator[Any]:
    """The plain types and the literal values that an annotation allows."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from _members(arguments[0])
    elif origin in (Union, types.UnionType):
        for argument in arguments:
            yield from _members(argument)
    elif origin is Literal:
        yield from arguments
    else:
        yield None if annotation is type(None) else origin or annotation


def format_value(name: str, value: Any, digits: int = 6) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return ", ".join(format_value(name, part) for part in value)
    if isinstance(value, float):
        units = units_of(name)
        return f"{converted(value, *units) if units and value else value:.{digits}g}"
    return "" if value is None else str(value)


def parse_number(name: str, text: str) -> float:
    """A number in the stored unit, from one in the shown unit or with a unit of its own."""
    units = units_of(name)
    found = re.fullmatch(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*([^\W\d]*)", text.strip())
    try:
        if found and units:
            if (number := converted(float(found[1]), found[2] or units[1], units[0])) is not None:
                return number
        elif found and not found[2]:
            return int(found[1]) if found[1].isdecimal() else float(found[1])
    except ValueError:
        pass
    example = f"2.5 or 2.5 {units[1]}" if units else "2, 0.5 or 1e-3"
    raise ScanError(f"{label_of(name)} cannot be {text!r}. Give a number, such as {example}.")


class _Field:
    """One option's editor. It is unset while its text is empty, or until something is chosen.

    An `automatic` one says so, and as a switch it has a third state besides on and off.
    """

    def __init__(self, name: str, info: Any, automatic: bool) -> None:
        self.name, self.default, self.automatic = name, info.default, automatic
        self._members = list(_members(info.annotation))
        self._exact: tuple[str, Any] = ("", self.default)
        self.was_chosen = False
        self.editor: Any
        if self._members == [bool] and automatic:
            self.editor = Choice(choices=[("auto", None), ("on", True), ("off", False)])
        elif self._members == [bool]:
            self.editor = widgets.CheckBox(value=self.default)
        elif not any(isinstance(member, type) for member in self._members):
            choices = [(member or "as stored", member) for member in self._members]
            self.editor = Choice(choices=choices, value=self.default)
        else:
            self.editor = widgets.LineEdit()
            self.editor.native.setPlaceholderText(format_value(name, self.default))
        self.is_text = isinstance(self.editor, widgets.LineEdit)
        self.widget: QWidget = narrow(self.editor.native)
        if name.endswith(("file", "folder")):
            self.widget = PathEdit(self.editor.native, folder=name.endswith("folder"))
        self.tooltip = " ".join((info.description or "").split())
        if units := units_of(name):
            self.tooltip = _STORED_UNIT.sub("", self.tooltip)
            self.tooltip += f" In {units[1]}, unless you type a unit."
        if tuple in self._members:
            self.tooltip += " Put commas between the numbers."

    @property
    def is_set(self) -> bool:
        if self.is_text:
            text = self.editor.value.strip()
            return bool(text) and not (self.automatic and text == "auto")
        if self.automatic:
            return self.editor.value is not None
        return self.was_chosen or self.editor.value != self.default

    def get(self) -> Any:
        if not self.is_set:
            return self.default
        if not self.is_text:
            return self.editor.value
        text = self.editor.value.strip()
        if text == self._exact[0]:  # shown rounded, and not edited since
            return self._exact[1]
        if text in self._members or str in self._members:
            return text
        if tuple in self._members:
            parts = re.split(r"\s*[,;x\N{MULTIPLICATION SIGN}]\s*|\s+(?=[-+.\d])", text.strip("()"))
            return tuple(parse_number(self.name, part) for part in parts if part)
        return parse_number(self.name, text)

    def set(self, value: Any) -> None:
        if self.is_text:
            text = "" if value is None else format_value(self.name, value) or "()"
            self._exact, value = (text, value), text
        self.editor.value, self.was_chosen = value, True

    def note_choice(self) -> None:
        self.was_chosen = True

    def unset(self) -> None:
        self.editor.value = "" if self.is_text else None if self.automatic else self.default
        self.was_chosen = False

    def hint(self, text: str) -> None:
        """Say what the field comes to while it is unset."""
        if self.is_text:
            self.editor.native.setPlaceholderText(text)
        elif self.automatic:
            self.editor.native.setItemText(0, text)


class OptionsForm(Column, Generic[T]):
    """Every field of an option class: those in `shown` in sight, the others under folds.

    `folds` gives some fields a fold of their own, and `rest` is the title over all that are left.
    `automatic` names the fields that a run may choose although their default is not "auto".
    """

    changed = Signal()

    def __init__(
        self,
        options: type[T],
        shown: Iterable[str] = (),
        rest: str = "Advanced",
        folds: Mapping[str, Iterable[str]] | None = None,
        automatic: Collection[str] = (),
    ) -> None:
        super().__init__()
        self._options = options
        self._fields = {
            name: _Field(name, info, name in automatic)
            for name, info in options.model_fields.items()
        }
        self._labels: dict[str, QWidget] = {}
        self._folds: dict[str, QPushButton] = {}
        self._disabled: set[str] = set()
        self._add_fields(self, shown)
        for title, wanted in {**(folds or {}), rest: self._fields}.items():
            if names := [name for name in wanted if name not in self._labels]:
                column = Column()
                self._add_fields(column, names)
                self._folds |= dict.fromkeys(names, self.add_fold(title, column))
        self._announced = self.texts()

    def _add_fields(self, column: Column, names: Iterable[str]) -> None:
        for field in map(self._fields.__getitem__, names):
            label = column.add_row(label_of(field.name), field.widget, field.tooltip)
            self._labels[field.name] = label
            if field.is_text:
                field.editor.native.editingFinished.connect(self._on_edit)
            else:
                field.editor.changed.connect(field.note_choice)
                field.editor.changed.connect(self._on_edit)

    def reveal(self, message: str) -> None:
        """Open the folds over the fields that a message names."""
        for name, fold in self._folds.items():
            if name in message:
                fold.setChecked(True)

    def __getitem__(self, name: str) -> Any:
        """The magicgui widget of a field."""
        return self._fields[name].editor

    def get(self, name: str) -> Any:
        return self._fields[name].get()

    def read(self) -> T:
        """The options, with just those set that were typed or chosen and are not greyed out."""
        fields = (field for name, field in self._fields.items() if name not in self._disabled)
        return self._options(**{field.name: field.get() for field in fields if field.is_set})

    def fill(self, options: T) -> None:
        """Show what `options` has set, and unset the rest."""
        for name in self._fields.keys() - options.model_fields_set:
            with self[name].changed.blocked():
                self._fields[name].unset()
        self.set(**{name: getattr(options, name) for name in options.model_fields_set})

    def set(self, **values: Any) -> None:
        for name, value in values.items():
            with self[name].changed.blocked():
                self._fields[name].set(value)
        self._on_edit()

    def grey_out(self, names: Iterable[str]) -> None:
        """Disable these fields, and enable the others."""
        self._disabled = set(names)
        for name, field in self._fields.items():
            for widget in (field.widget, self._labels[name]):
                widget.setEnabled(name not in self._disabled)

    def show_chosen(self, chosen: T | None, is_automatic: bool) -> None:
        """Show in each unset field whether it is left to the run, and what a run made of it."""
        for name, field in self._fields.items():
            if field.default == "auto" or (field.automatic and is_automatic):
                value = "auto" if chosen is None or field.is_set else getattr(chosen, name)
                worked_out = f": {format_value(name, value, digits=3)}" * (value != "auto")
                field.hint(f"auto{worked_out}")
            elif field.automatic:
                default = format_value(name, field.default)
                field.hint(default if field.is_text else f"default: {default}")

    def texts(self) -> list[Any]:
        """The form as typed, valid or not, for `restore`."""
        return [field.editor.value for field in self._fields.values()]

    def restore(self, texts: list[Any]) -> None:
        for field, text in zip(self._fields.values(), texts, strict=True):
            with field.editor.changed.blocked():
                field.editor.value, field.was_chosen = text, False
        self._on_edit()

    def _on_edit(self) -> None:
        if self.texts() != self._announced:
            self._announced = self.texts()
            self.changed.emit()
