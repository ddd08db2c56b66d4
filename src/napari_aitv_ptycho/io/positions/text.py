"""Positions in CSV or text: which columns they are in, and in what unit."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

import numpy as np

from ...units import METRES, position_unit_in, unit_named, words
from ..errors import AmbiguousFile
from ..record import Positions
from .named import paired_positions
from .text_table import TextTable, read_table

_MOTORS = "pos|position|sam|samp|sample|scan|stage|motor|enc|encoder|piezo|pz|pp|coord|s|p"
# From the surest titles to the least: "row" beside x and y is only a count.
_TITLES = (
    (f"({_MOTORS})?x({_MOTORS})?", f"({_MOTORS})?y({_MOTORS})?"),
    ("horizontal|horiz|hor", "vertical|vert|ver"),
    ("col(umn)?s?", "rows?"),
)
_UNIT_IN_PROSE = re.compile(r"(?:\bunits?\W+(?:are\W+)?|\bin\s+|[(\[])([^\W\d_]+)", re.IGNORECASE)


def text_positions(path: Path, columns: str | None) -> Positions:
    """`columns` is 'X,Y': two titles, or two numbers counted from 1."""
    table = read_table(path)
    headers = list(table.headers())
    chosen = _named_columns(table, headers, columns) if columns else _titled_columns(table, headers)
    x, y = chosen or _moving_columns(table)
    units = [_unit(table, headers, column) for column in (x, y)]
    if not any(units):
        units = [_unit_in_preamble(table)] * 2
    origin = f"columns {x + 1} and {y + 1} of {path.name}"
    x_values, y_values = table.values(x, y).T
    positions = paired_positions(x_values, y_values, units[0], units[1], origin)
    if chosen and x < y:
        return positions
    if chosen:
        return Positions(positions.values[:, ::-1], "yx", positions.unit, origin)
    order = _order_in_preamble(table)
    is_y_first = order == ["y", "x"]
    return Positions(
        positions.values, "yx" if is_y_first else "xy", positions.unit, origin, len(order) == 2
    )


def _ambiguous(table: TextTable, problem: str, pairs: list[tuple[str, str]]) -> AmbiguousFile:
    names = [f"{x},{y}" for x, y in pairs]
    return AmbiguousFile.among(f"{table.path} {problem}", "positions_dataset", names)


def _numbered_pairs(columns: list[int]) -> list[tuple[str, str]]:
    return list(itertools.combinations((str(column + 1) for column in columns[:8]), 2))


def _named_columns(table: TextTable, headers: list[list[str]], names: str) -> tuple[int, int]:
    known = {str(column + 1): column for column in table.numeric_columns}
    known |= {title.lower(): column for row in headers for column, title in enumerate(row)}
    wanted = [name.strip().lower() for name in names.split(",")]
    if len(wanted) != 2 or wanted[0] == wanted[1] or not set(wanted) <= set(known):
        pairs = _numbered_pairs(table.numeric_columns)
        raise _ambiguous(table, f"has no two columns {names!r}", pairs)
    return known[wanted[0]], known[wanted[1]]


def _titled_columns(table: TextTable, headers: list[list[str]]) -> tuple[int, int] | None:
    for patterns, header in itertools.product(_TITLES, headers):
        xs, ys = (
            [c for c, title in enumerate(header) if any(re.fullmatch(p, w) for w in _words(title))]
            for p in patterns
        )
        xs, ys = [c for c in xs if c not in ys], [c for c in ys if c not in xs]
        if len(xs) == len(ys) == 1:
            return xs[0], ys[0]
        if xs and ys:
            labels = {c: header[c] for c in xs + ys}
            if len(set(labels.values())) < len(labels) or "," in "".join(labels.values()):
                labels = {c: str(c + 1) for c in labels}
            pairs = [(labels[x], labels[y]) for x in xs for y in ys]
            raise _ambiguous(table, "has several columns of x or y", pairs)
    return None


def _words(title: str) -> list[str]:
    # The unit px is not the motor px.
    found = words(title)
    return found[:1] + [word for word in found[1:] if word != "px"]


def _moving_columns(table: TextTable) -> tuple[int, int]:
    """The two columns that are left when frame numbers and constants are set aside."""
    columns = table.numeric_columns
    if len(columns) > 2:
        steps = {column: np.diff(table.values(column).ravel()) for column in columns}
        moving = [c for c in columns if steps[c].any() and not (steps[c] == 1).all()]
        columns = moving if len(moving) >= 2 else columns
    if len(columns) > 2:
        raise _ambiguous(table, "does not say which columns are x and y", _numbered_pairs(columns))
    return columns[0], columns[1]


def _length_unit(text: str) -> str | None:
    unit = unit_named(text.strip("()[] "))
    return unit if unit in METRES or unit == "px" else None


def _unit(table: TextTable, headers: list[list[str]], column: int) -> str | None:
    titles = [header[column] for header in headers if column < len(header)]
    stated = [_length_unit(table.unit_in_cells(column))]
    # A bare "a" or "px" is a title, unless it stands in a row of units.
    stated += [_length_unit(title) for title in titles[: len(titles) - 1]]
    stated += [position_unit_in(title) for title in titles]
    return next(filter(None, stated), None)


def _unit_in_preamble(table: TextTable) -> str | None:
    """The unit in a line such as '# positions in microns', if the lines name just one."""
    lines = [
        line
        for line in table.preamble
        if re.search(r"unit|\bpos|coord|\b[xy]\b", line, re.IGNORECASE)
    ]
    found = [word for line in lines for word in _UNIT_IN_PROSE.findall(line) if word != "a"]
    units = set(filter(None, map(_length_unit, found)))
    return units.pop() if len(units) == 1 else None


def _order_in_preamble(table: TextTable) -> list[str]:
    """The axes in the order in which the last line above the data names them."""
    axes = {"x": "x", "y": "y", "row": "y", "col": "x", "column": "x"}
    named = [axes[word] for word in words("".join(table.preamble[-1:])) if word in axes]
    return named if sorted(named) == ["x", "y"] else []
