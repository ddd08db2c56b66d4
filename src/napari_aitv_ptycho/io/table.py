"""A table of numbers in text, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import ScanError
from ..files import read_text

# A comma is tried last, since it may be the decimal mark.
_DELIMITERS = (";", "\t", "|", " ", ",")
_COMMENT = ("#", "%", "//", "!")
_NUMBER = re.compile(r"[-+]?(\d+([.,' ]\d{3})*([.,]\d+|\.)?|\.\d+)([eEdD][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_UNIT_AFTER_NUMBER = re.compile(r"(?<=\d) ?([nuμmcp]?m|Å|px)$")
_LINES_TO_SNIFF = 200
_MOST_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Table:
    """`rows` maps a line's number to its cells; `preamble` is the lines above the first row."""

    path: Path
    delimiter: str
    preamble: list[str]
    rows: dict[int, list[str]]
    numeric_columns: list[int]

    def headers(self) -> Iterator[list[str]]:
        """The last lines of the preamble that have a cell for each column, the nearest first."""
        width = len(next(iter(self.rows.values())))
        for line in reversed(self.preamble[-4:]):
            line = re.sub(r"^\s*(#[A-Z] |[#%!/]+ *)", "", line)
            splits = [_cells(line, delimiter) for delimiter in (self.delimiter, *_DELIMITERS)]
            splits.append(re.split(r"\s{2,}", line.strip()))
            splits.append(re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]]|\s+/\s*\S+)?", line))
            if fitting := [cells for cells in splits if len(cells) == width]:
                yield fitting[0]
            elif len(splits[0]) > self.numeric_columns[-1] and self.delimiter != " ":
                yield splits[0]

    def unit_in_cells(self, column: int) -> str:
        """The unit that follows each number, as in '1.5 um', or ''."""
        cells = (row[column] for row in self.rows.values() if column < len(row))
        units = {match[1] for cell in cells if (match := _UNIT_AFTER_NUMBER.search(cell))}
        if len(units) > 1:
            raise ScanError(f"Column {column + 1} of {self.path} mixes units. Give it just one.")
        return units.pop() if units else ""

    def values(self, *columns: int) -> np.ndarray:
        """`(rows, len(columns))`. A cell that is not a number is an error."""
        cells: dict[tuple[int, int], str] = {}
        for line, row in self.rows.items():
            for column in columns:
                cell = row[column] if column < len(row) else ""
                if not _is_number(cell):
                    raise ScanError(
                        f"Line {line} of {self.path} has {cell!r} in column {column + 1}, where a "
                        "number belongs. Correct that line."
                    )
                cells[line, column] = re.sub("[' ]", "", _UNIT_AFTER_NUMBER.sub("", cell))
        decimal = self._decimal_mark(cells)
        marks = str.maketrans({",": "", ".": "", decimal: ".", "d": "e", "D": "e"})
        numbers = [float(cell.translate(marks)) for cell in cells.values()]
        return np.reshape(numbers, (-1, len(columns)))

    def _decimal_mark(self, cells: dict[tuple[int, int], str]) -> str:
        """Each mark's first line where it must be the decimal one settles it for the file."""
        certain: dict[str, int] = {}
        doubtful: dict[str, list[tuple[int, str]]] = {}
        for (line, _), cell in cells.items():
            marks = re.findall("[.,]", cell)
            if _MAYBE_THOUSANDS.fullmatch(cell):
                doubtful.setdefault(marks[0], []).append((line, cell))
            elif marks.count(marks[-1] if marks else "") == 1:
                certain.setdefault(marks[-1], line)
            elif marks:
                certain.setdefault("," if marks[-1] == "." else ".", line)
        if len(certain) == 2:
            raise ScanError(
                f"{self.path} has a decimal point on line {certain['.']} and a decimal comma on "
                f"line {certain[',']}. Use one of them throughout."
            )
        if certain:
            return next(iter(certain))
        if "," not in doubtful:
            return "."
        if self.delimiter == ";" and len(doubtful[","]) == len(cells):
            return ","
        line, cell = doubtful[","][0]
        raise ScanError(
            f"Line {line} of {self.path} has {cell}, whose comma may mark decimals or thousands. "
            "Save the file with decimal points and no thousands separators."
        )


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = [cell.strip('"') for cell in line.partition(" #")[0].split()]
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [re.sub(r"""^="(.*)"$|^'(.*?)'?$""", r"\1\2", cell.strip()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_UNIT_AFTER_NUMBER.sub("", cell)) is not None


def _numeric(cells: list[str]) -> tuple[int, ...]:
    return tuple(column for column, cell in enumerate(cells) if _is_number(cell))


def _lines(path: Path) -> list[str]:
    if path.is_file() and path.stat().st_size > _MOST_BYTES:
        raise ScanError(f"{path} is too large to be a list of positions. Check the path.")
    text = unicodedata.normalize("NFKC", read_text(path))
    invisible = dict.fromkeys("\ufeff\u200b\x1a\0")
    return text.translate(str.maketrans({**invisible, "\u2212": "-", "\u2019": "'"})).split("\n")


def read_table(path: Path) -> Table:
    lines = _lines(path)
    live = {n: line for n, line in enumerate(lines, 1) if not line.lstrip().startswith(_COMMENT)}
    sample = [line for line in live.values() if line.strip()][:_LINES_TO_SNIFF]
    try:
        delimiter = max(
            _DELIMITERS, key=lambda d: sum(len(_numeric(_cells(line, d))) > 1 for line in sample)
        )
        rows = {n: cells for n, line in live.items() if any(cells := _cells(line, delimiter))}
    except csv.Error:
        rows = {}
    kinds = {n: _numeric(cells) for n, cells in rows.items()}
    # Of kinds that are equally common, the later is the data and the earlier a title.
    tally = Counter(kind for kind in reversed(kinds.values()) if len(kind) > 1)
    if not tally:
        raise ScanError(f"{path} has no lines with two numbers. Give a column of x and one of y.")
    usual = tally.most_common(1)[0][0]
    worded = {c for n, row in rows.items() if kinds[n] == usual for c, x in enumerate(row) if x}

    def is_like_data(line: int) -> bool:
        """Titles and totals have words where the data has none, or too few numbers."""
        others = {column for column, cell in enumerate(rows[line]) if cell} - set(kinds[line])
        is_whole = set(usual) <= set(kinds[line])
        return is_whole or (bool(set(usual) & set(kinds[line])) and others <= worded - set(usual))

    data = [line for line in rows if is_like_data(line)]
    above = [rows[line] for line in rows if line < data[0]]
    kept = {n: row for n, row in rows.items() if data[0] <= n <= data[-1] and row not in above}
    preamble = [line for line in lines[: data[0] - 1] if line.strip(" \t,;")]
    return Table(path, delimiter, preamble, kept, list(usual))
