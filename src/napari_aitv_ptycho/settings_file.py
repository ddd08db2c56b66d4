"""The versioned TOML file that holds settings, a table for each set of options."""

from __future__ import annotations

import tomllib
from typing import Any

import tomli_w

from .errors import ScanError
from .files import PathLike, replacing
from .text_files import read_text

FORMAT_VERSION = 1
_TABLES = ("settings", "scan", "preparation", "probe")

Tables = dict[str, dict[str, Any]]


def write(path: PathLike, tables: Tables) -> None:
    with replacing(path) as partial:
        text = tomli_w.dumps({"format_version": FORMAT_VERSION, **tables})
        partial.write_text(text, encoding="utf-8")


def read(path: PathLike) -> Tables:
    """A file's tables. Values above the first table count as [settings]."""
    try:
        content = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise ScanError(f"{path} is not valid TOML: {error}. Correct that line.") from None
    version = content.pop("format_version", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):
        raise ScanError(
            f"{path} has format version {version!r}, and this release reads {FORMAT_VERSION}. "
            "Upgrade napari-aitv-ptycho."
        )
    tables = {name: content.pop(name) for name in list(content) if isinstance(content[name], dict)}
    for name in tables.keys() - _TABLES:
        raise ScanError(f"{path} has an unknown table [{name}]. Use {', '.join(_TABLES)}.")
    return {**tables, "settings": {**content, **tables.get("settings", {})}}
