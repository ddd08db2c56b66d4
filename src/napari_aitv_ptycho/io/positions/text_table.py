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

from ...errors import ScanError
from ...text_files import read_text

_DELIMITERS = (";", "\t", "|", " ", ",")
# A spreadsheet's #N/A and #DIV/0! are bad values, and not comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|!)")
_SPOILT_NUMBER = re.compile(r".*\d.*|#.*|[-+]?(nan|inf|infinity|n/?a|null|none)?", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(\d+([.,' ]\d{3})*([.,]\d+|\.)?|\.\d+)([eEdD][-+]?\d+)?")
_WHOLE_NUMBER = re.compile(r"\d+([.,]0*)?|\d\.\d+[eE]\+?\d+")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_UNIT_AFTER_NUMBER = re.compile(r"(?<=\d) ?([nuμmcp]?m|Å|px)$")
_LINES_TO_SNIFF = 200
_MOST_MOTORS = 4


@dataclass(frozen=True)
class TextTable:
    """`rows` maps a line's number to its cells; `preamble` is the lines above the first row."""

    path: Path
    delimiter: str
    preamble: list[str]
    rows: dict[int, list[str]]
    numeric_columns: list[int]
    # Whether each line of the file is a column here.
    is_transposed: bool = False

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows.values()]

    def whole_numbers(self, column: int) -> np.ndarray:
        """NaN where a cell is anything else."""
        matches = (_WHOLE_NUMBER.fullmatch(cell) for cell in self.cells(column))
        return np.array(
            [float(match[0].replace(",", ".")) if match else np.nan for match in matches]
        )

    def headers(self) -> Iterator[list[str]]:
        """The last lines of the preamble that have a cell for each column, the nearest first."""
        width = len(next(iter(self.rows.values())))
        for line in reversed(self.preamble[-4:]):
            line = re.sub(r"^\s*(#[A-Z] |[#%!/]+ *)", "", line)
            own = _cells(line, self.delimiter)
            if self.delimiter != " " and len(own) > self.numeric_columns[-1]:
                yield own
                continue
            # numpy writes a header as it was typed, whatever separates the numbers.
            splits = [_cells(line, delimiter) for delimiter in (",", ";", "\t", " ")]
            splits.append(re.split(r"\s{2,}", line.strip()))
            splits.append(re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]]|\s+/\s*\S+)?", line))
            yield from [cells for cells in splits if len(cells) == width][:1]

    def unit_in_cells(self, column: int) -> str:
        """The unit that follows each number, as in '1.5 um', or ''."""
        cells = (row[column] for row in self.rows.values() if column < len(row))
        units = {match[1] for cell in cells if (match := _UNIT_AFTER_NUMBER.search(cell))}
        if len(units) > 1:
            raise ScanError(
                f"Column {column + 1} of {self.path} mixes units. Use one unit for the whole "
                "column."
            )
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
        is_regional = self.delimiter == ";"
        for mark, found in doubtful.items():
            # Three decimals in every cell are a fixed format. In only some, they may be thousands.
            is_fixed = len(found) == len(cells)
            if (is_regional and not is_fixed) or (mark == "," and not is_regional):
                raise ScanError(
                    f"Line {found[0][0]} of {self.path} has {found[0][1]}, whose {mark!r} may mark "
                    "decimals or thousands. Save it with commas between the columns, decimal "
                    "points and no thousands separators."
                )
        return next(iter(doubtful), ".")


def _split(lines: list[str], delimiter: str) -> dict[int, list[str]]:
    """The cells of each line that has any, by the line's number."""
    if delimiter == " ":
        rows = {n: line.partition(" #")[0].split() for n, line in enumerate(lines, 1)}
    else:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = {}
        try:
            for row in reader:
                rows[reader.line_num] = row
        except csv.Error:
            return {}
    tidy = {n: [cell.strip().lstrip("=").strip("\"'") for cell in row] for n, row in rows.items()}
    for cells in tidy.values():
        while cells and not cells[-1]:
            cells.pop()
    return {n: cells for n, cells in tidy.items() if cells}


def _cells(line: str, delimiter: str) -> list[str]:
    return _split([line], delimiter).get(1, [])


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_UNIT_AFTER_NUMBER.sub("", cell)) is not None


def _numeric(cells: list[str]) -> tuple[int, ...]:
    return tuple(column for column, cell in enumerate(cells) if _is_number(cell))


def _lines(path: Path) -> list[str]:
    text = unicodedata.normalize("NFKC", read_text(path))
    invisible = dict.fromkeys("\ufeff\u200b\x1a\0")
    return text.translate(str.maketrans({**invisible, "\u2212": "-", "\u2019": "'"})).split("\n")


def _merit(lines: list[str], delimiter: str) -> tuple[int, int]:
    """Most lines of numbers wins. Spaces and commas come last, since they occur inside cells."""
    rows = [cells for cells in _split(lines, delimiter).values() if len(_numeric(cells)) > 1]
    # A bad value or two must not hand a file of tabs to the spaces.
    head_start = 2 if rows and delimiter not in " ," else 0
    return len(rows) + head_start, sum(len(_numeric(row)) - len(row) for row in rows)


def _is_spoilt(cells: list[str], usual: tuple[int, ...]) -> bool:
    """Whether a line is data with a bad value, and not a title or a total."""
    values = [cells[column] if column < len(cells) else "" for column in usual]
    return any(map(_is_number, values)) and all(map(_SPOILT_NUMBER.fullmatch, values))


def _transposed(table: TextTable) -> TextTable:
    """A table with a line for each motor, whose title may stand at its start."""
    lines, first = list(table.rows.values()), table.numeric_columns[0]
    columns = range(first, max(map(len, lines)))
    table.values(*columns)  # A bad cell is reported here, by its own line.
    rows = {column + 1: [line[column] for line in lines] for column in columns}
    titles = [" ".join(line[:first]).rstrip(":= ").replace(";", " ") for line in lines]
    delimiter = ";" if table.delimiter == ";" else "\t"
    preamble = table.preamble + [delimiter.join(titles)] * any(titles)
    return TextTable(table.path, delimiter, preamble, rows, list(range(len(lines))), True)


def read_table(path: Path, count: int | None = None) -> TextTable:
    """`count` is how many rows are expected, which tells a table that lies on its side."""
    table = _as_written(path)
    height, width = len(table.rows), len(table.numeric_columns)
    if count in (height, width):
        is_on_its_side = count != height
    else:
        is_on_its_side = width > _MOST_MOTORS >= height and not any(table.headers())
    return _transposed(table) if is_on_its_side and height > 1 else table


def _as_written(path: Path) -> TextTable:
    lines = _lines(path)
    live = ["" if _COMMENT.match(line) else line for line in lines]
    sample = [line for line in live if line.strip()][:_LINES_TO_SNIFF]
    delimiter = max(_DELIMITERS, key=lambda delimiter: _merit(sample, delimiter))
    rows = _split(live, delimiter)
    kinds = {line: _numeric(cells) for line, cells in rows.items()}
    # Of kinds that are equally common, the later is the data and the earlier a title.
    tally = Counter(kind for kind in reversed(kinds.values()) if len(kind) > 1)
    if not tally:
        raise ScanError(f"{path} has no lines with two numbers. Give a column of x and one of y.")
    usual = tally.most_common(1)[0][0]
    whole = [line for line, kind in kinds.items() if set(usual) <= set(kind)]
    first, last = whole[0], whole[-1]
    # A lone number above the data is its count.
    while not _is_number(live[first - 2].strip(" ")) and _is_spoilt(rows.get(first - 1, []), usual):
        first -= 1
    while _is_spoilt(rows.get(last + 1, []), usual):
        last += 1
    above = [cells for line, cells in rows.items() if line < first]
    kept = {n: cells for n, cells in rows.items() if first <= n <= last and cells not in above}
    preamble = [line for line in lines[: first - 1] if line.strip(" \t,;")]
    return TextTable(path, delimiter, preamble, kept, list(usual))
