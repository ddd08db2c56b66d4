"""A flag for every field of a recipe, derived from the option classes."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import typer
from pydantic.fields import FieldInfo
from rich.markup import escape

from ..recipe import PARTS, Recipe

Command = TypeVar("Command", bound=Callable[..., None])

_PANELS = {
    "settings": "Reconstruction",
    "scan": "What the file lacks",
    "preparation": "Preparation",
    "probe": "Probe guess",
}
_LONGEST_METAVAR = 13
_METAVARS = {int: "INTEGER", float: "NUMBER", str: "TEXT"}


def with_recipe_flags(command: Command) -> Command:
    """Show typer a parameter for each field, in place of the command's `**flags`."""
    own = inspect.signature(command, eval_str=True).parameters.values()
    named = [parameter for parameter in own if parameter.kind is not parameter.VAR_KEYWORD]
    derived = [
        _parameter(_key(part, name), field, _PANELS[part])
        for part, options in PARTS.items()
        for name, field in options.model_fields.items()
    ]
    command.__signature__ = inspect.Signature(named + derived)  # type: ignore[attr-defined]
    return command


def applied(recipe: Recipe, flags: dict[str, Any]) -> Recipe:
    """`recipe` with the flags that were given."""
    for part, options in PARTS.items():
        changes = {
            name: _parsed(given, field)
            for name, field in options.model_fields.items()
            if (given := flags[_key(part, name)]) is not None
        }
        if changes:
            recipe = replace(recipe, **{part: getattr(recipe, part).replace(**changes)})
    return recipe


def differences(before: Recipe, after: Recipe) -> list[str]:
    """The flags that turn one recipe's switches and numbers into another's."""
    words = []
    for part in PARTS:
        for name, value in getattr(after, part):
            if value != getattr(getattr(before, part), name):
                key = _key(part, name)
                switch = flag(key if value else f"no_{key}")
                words.append(switch if isinstance(value, bool) else f"{flag(key)}={value:g}")
    return words


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _key(part: str, name: str) -> str:
    return f"probe_{name}" if part == "probe" else name


def _members(annotation: Any) -> Iterator[Any]:
    """The types that an annotation allows, without their constraints."""
    if get_origin(annotation) is Annotated:
        yield from _members(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _members(member)
    else:
        yield annotation


def _metavar(member: Any) -> str:
    if get_origin(member) is Literal:
        return "|".join(get_args(member))
    if get_origin(member) is tuple:
        return "A,B,..." if ... in get_args(member) else "A,B"
    return _METAVARS[member]


def _parameter(key: str, field: FieldInfo, panel: str) -> inspect.Parameter:
    # Values arrive as text and the option class checks them, as it does for a script or a form.
    kind: Any = str | None
    names, metavar, default = flag(key), None, field.default
    if field.annotation is bool:
        kind, names, default = bool | None, f"{names}/{flag(f'no_{key}')}", default and "on"
    else:
        metavar = "|".join(_metavar(m) for m in _members(field.annotation) if m is not NoneType)
    if isinstance(default, tuple):
        default = ",".join(map(str, default))
    text = " ".join((field.description or "").split())
    if metavar and len(metavar) > _LONGEST_METAVAR:
        text += f" One of: {metavar.replace('|', ', ')}."
        metavar = "CHOICE"
    if default is not None and default is not False and default != "":
        text += f" Default: {default}."
    option = typer.Option(
        names, help=escape(text), metavar=metavar, show_default=False, rich_help_panel=panel
    )
    return inspect.Parameter(
        key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


def _parsed(given: str | bool, field: FieldInfo) -> Any:
    if isinstance(given, bool):
        return given
    members = list(_members(field.annotation))
    if given == "none" and NoneType in members:
        return None
    is_word = any(given in get_args(member) for member in members if get_origin(member) is Literal)
    if not is_word and any(get_origin(member) is tuple for member in members):
        return given.replace(",", " ").split()
    return given
