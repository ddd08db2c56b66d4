"""Writes settings.md from `Settings`. As a MkDocs hook, it fails the build on a stale page."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from napari_aitv_ptycho import Settings
from napari_aitv_ptycho.settings import unhonoured

PAGE = Path(__file__).with_name("settings.md")
HEAD = """<!-- Written by settings_reference.py. Edit Settings, then run that script. -->
# Settings

Each is a keyword of `Settings`, a key under `[settings]` in a TOML file, a flag and a control in
the dock. `"auto"` is [worked out from the data](algorithm.md#automatic-values), and
`result.settings` holds what was chosen. A setting that a method cannot honour is refused by name.

| Setting | Default | Meaning | Applies to |
|---|---|---|---|
"""


def _choices(name: str) -> tuple[str, ...]:
    annotation = Settings.model_fields[name].annotation
    return get_args(annotation) if get_origin(annotation) is Literal else ()


def page() -> str:
    rules = {estimator: ("admm", estimator) for estimator in _choices("estimator")}
    rules |= {method: (method, "") for method in _choices("method") if method != "admm"}
    rows = []
    for name, field in Settings.model_fields.items():
        meaning = " ".join((field.description or "").split())
        if choices := _choices(name):
            meaning += " One of " + ", ".join(f"`{choice}`" for choice in choices) + "."
        users = [f"`{rule}`" for rule, pair in rules.items() if name not in unhonoured(*pair)]
        scope = "all" if len(users) == len(rules) else ", ".join(users)
        rows.append(f"| `{name}` | `{field.default!r}` | {meaning} | {scope} |\n")
    return HEAD + "".join(rows)


def on_pre_build(**_: Any) -> None:
    if PAGE.read_text(encoding="utf-8") != page():
        logging.getLogger("mkdocs").warning("Run docs/settings_reference.py: settings.md is stale.")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
