"""Positions in CSV or text: which columns they are in, and in what unit."""

from __future__ import annotations

import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from natsort import index_natsorted

from ...units import METRES, position_unit_in, unit_named, words
from ..errors import AmbiguousFile
from ..record import Positions
from .axes import MOST_NOISE, Motor, counts_frames, scanned_pair
from .text_table import TextTable, read_table

_MOTORS = "pos|position|sam|samp|sample|scan|stage|motor|enc|encoder|piezo|pz|pp|coord|s|p"
# From the surest titles to the least: "row" beside x and y is only a count.
_TITLES = (
    {axis: f"({_MOTORS})?{axis}({_MOTORS})?" for axis in "xyz"},
    {"x": "horizontal|horiz|hor", "y": "vertical|vert|ver"},
    {"x": "col(umn)?s?", "y": "rows?"},
)
_FRAME_TITLE = re.compile(
    r"(frame|image|img|pattern|file(name)?)s?( (number|num|no|nr|n|index|idx|id|name))?"
)
_MONITOR_TITLE = re.compile(r"((beam|flux) )?mon(itor)?( counts)?|i 0|ion ?chamber")
_UNIT_IN_PROSE = re.compile(r"(?:\bunits?\W+(?:are\W+)?|\bin\s+|[(\[])([^\W\d_]+)", re.IGNORECASE)


def text_positions(path: Path, columns: str | None, count: int | None = None) -> Positions:
    """`columns` is 'X,Y': two titles, or two numbers counted from 1. `count` is the patterns'."""
    table = read_table(path, count)
    headers = list(table.headers())
    chosen = _named_columns(table, headers, columns) if columns else _titled_columns(table, headers)
    axes = chosen or dict(zip("xy", _moving_columns(table), strict=True))
    units = [_unit(table, headers, column) for column in axes.values()]
    if not any(units):
        units = [_unit_in_preamble(table)] * len(axes)
    motors = dict(zip(axes, map(Motor, table.values(*axes.values()).T, units), strict=True))
    *numbers, last = sorted(column + 1 for column in axes.values())
    kind = "rows" if table.is_transposed else "columns"
    found = scanned_pair(motors, f"{kind} {', '.join(map(str, numbers))} and {last} of {path.name}")
    if not chosen:
        order = _order_in_preamble(table)
        is_y_first = order == ["y", "x"]
        found = replace(found, order="yx" if is_y_first else "xy", order_is_stated=bool(order))
    elif len(axes) == 2 and list(axes.values()) != sorted(axes.values()):
        found = replace(found, values=found.values[:, ::-1], order="yx")

    others = [column for column in table.numeric_columns if column not in axes.values()]
    monitors = [column for column in _titled(headers, _MONITOR_TITLE) if column in others]
    frames = _frame_order(table, headers, others)
    if (np.diff(frames) < 0).any():
        found = replace(found, origin=f"{found.origin}, put in the order of the frames' numbers")
    monitor = table.values(monitors[0])[frames, 0] if len(monitors) == 1 else None
    return replace(found, values=found.values[frames], monitor=monitor)


def _titled(headers: list[list[str]], pattern: re.Pattern[str]) -> list[int]:
    titles = ((column, title) for header in headers for column, title in enumerate(header))
    return sorted({column for column, title in titles if pattern.fullmatch(" ".join(words(title)))})


def _frame_order(table: TextTable, headers: list[list[str]], others: list[int]) -> np.ndarray:
    """The rows in the order of the frames, which a column of numbers or file names may give."""
    for column in _titled(headers, _FRAME_TITLE):
        cells = table.cells(column)
        if len(set(cells)) == len(cells) and all(re.search(r"\d", cell) for cell in cells):
            return np.array(index_natsorted(cells))
    counters = (numbers for c in others if counts_frames(numbers := table.whole_numbers(c)))
    orders = [np.argsort(numbers) for numbers in counters]
    # Of several counters, one that is out of order is the frame's, and the other the row's.
    return next((o for o in orders if (np.diff(o) < 0).any()), np.arange(len(table.rows)))


def _ambiguous(table: TextTable, problem: str, pairs: list[tuple[str, str]]) -> AmbiguousFile:
    names = [f"{x},{y}" for x, y in pairs]
    return AmbiguousFile.among(f"{table.path} {problem}", "positions_dataset", names)


def _numbered_pairs(columns: list[int]) -> list[tuple[str, str]]:
    return list(itertools.combinations((str(column + 1) for column in columns[:8]), 2))


def _named_columns(table: TextTable, headers: list[list[str]], names: str) -> dict[str, int]:
    known = {str(column + 1): column for column in table.numeric_columns}
    known |= {title.lower(): column for row in headers for column, title in enumerate(row)}
    wanted = [name.strip().lower() for name in names.split(",")]
    if len(wanted) != 2 or wanted[0] == wanted[1] or not set(wanted) <= set(known):
        pairs = _numbered_pairs(table.numeric_columns)
        raise _ambiguous(table, f"has no two columns {names!r}", pairs)
    return {"x": known[wanted[0]], "y": known[wanted[1]]}


def _titled_columns(table: TextTable, headers: list[list[str]]) -> dict[str, int] | None:
    for patterns, header in itertools.product(_TITLES, headers):
        named = {
            column: [
                a for a, p in patterns.items() if any(re.fullmatch(p, w) for w in _words(title))
            ]
            for column, title in enumerate(header)
        }
        found = {a: columns for a in patterns if (columns := [c for c in named if named[c] == [a]])}
        if len(found) == 3 and _both_move(table, found["x"][0], found["y"][0], found["z"]):
            del found["z"]
        if len(found) > 1 and all(len(columns) == 1 for columns in found.values()):
            return {axis: columns[0] for axis, columns in found.items()}
        if len(found) > 1:
            xs, ys, *_ = found.values()
            labels = {c: header[c] for c in xs + ys}
            if len(set(labels.values())) < len(labels) or "," in "".join(labels.values()):
                labels = {c: str(c + 1) for c in labels}
            pairs = [(labels[x], labels[y]) for x in xs for y in ys]
            raise _ambiguous(table, "has several columns of x or y", pairs)
    return None


def _both_move(table: TextTable, x: int, y: int, zs: list[int]) -> bool:
    """Whether x and y plainly make the scan, so that nothing in the columns of z matters."""
    travels = np.ptp(table.values(x, y), axis=0)
    return len(zs) > 1 or travels.min() > MOST_NOISE * travels.max()


def _words(title: str) -> list[str]:
    # The unit px is not the motor px.
    found = words(title)
    return found[:1] + [word for word in found[1:] if word != "px"]


def _moving_columns(table: TextTable) -> tuple[int, int]:
    """The two columns that are left when frame numbers and constants are set aside."""
    columns = table.numeric_columns
    if len(columns) > 2:
        values = {column: table.values(column).ravel() for column in columns}
        moving = [c for c in columns if np.ptp(values[c]) and not counts_frames(values[c])]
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
    axes = {"x": "x", "y": "y", "z": "y", "row": "y", "col": "x", "column": "x"}
    said = words("".join(table.preamble[-1:]))
    named = [axes[word] for word in said if word in axes and (word != "z" or "y" not in said)]
    return named if sorted(named) == ["x", "y"] else []
