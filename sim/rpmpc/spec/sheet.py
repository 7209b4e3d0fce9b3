"""A CSV file as a spreadsheet saves it, in any locale: titles, headings and rows of cells."""

import csv
import io
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from rpmpc.errors import RpmpcError
from rpmpc.spec import cells
from rpmpc.spec.signals import canonical
from rpmpc.spec.text import read_text

NO_DELIMITER = "\x1f"
_COMMENT = re.compile(r"^ *(#(?!N/A|NV\b|\S+[!?])|%).*|^\"?sep=.*", re.MULTILINE)
_ONE_NUMBER = re.compile(r"[-+−]?\d+([. ]\d{3})*(,\d+)?([eE][-+]?\d+)?")
_NOT_TWO = re.compile(r"^[^, ]*$|,0\d|^[-−]0,")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]  # up to the last that is not empty
    delimited: bool  # whether its line has a delimiter

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """Empty rows and comments are left out."""

    path: Path
    delimiter: str
    above: list[Row]  # titles, headings and units
    rows: list[Row]

    @cached_property
    def columns(self) -> list[int]:
        """Those that hold a number."""
        width = max(len(row.cells) for row in self.rows)
        return [
            column
            for column in range(width)
            if any(cells.is_meant_as_number(row.cell(column)) for row in self.rows)
        ]

    def headings(self, column: int) -> list[str]:
        """What stands above a column, in the rows that reach across the numbers."""
        across = [row for row in self.above if len(row.cells) > self.columns[-1]]
        return [row.cell(column) for row in across if row.cell(column)]

    def names_and_units(self, column: int) -> list[tuple[str, str]]:
        """Each heading's parts, in lower case."""
        return [_split(heading) for heading in self.headings(column)]

    def words(self, column: int) -> set[str]:
        return {name for name, _ in self.names_and_units(column)}

    @cached_property
    def _decimal(self) -> str | None:
        return cells.decimal_mark(cell for row in self.rows for cell in row.cells)

    def number(self, row: Row, column: int) -> float:
        try:
            return cells.number(row.cell(column), self._decimal, self.delimiter)
        except ValueError as error:
            place = f"{self.path}, line {row.line}, column {column + 1}"
            raise RpmpcError(f"In {place}, {error}") from None


def _split(heading: str) -> tuple[str, str]:
    """A heading's name and unit, from `altitude (m)`, `altitude [m]`, `time/s` or `time_s`."""
    text = " ".join(canonical(heading).casefold().split())
    parts = re.fullmatch(r"(.*?) *[(\[](.*)[)\]]", text) or re.fullmatch(r"(time|t)\b\W+(.+)", text)
    parts = parts or re.fullmatch(r"(time|t|timestamp|epoch)_(s|ms|us|ns|min|h)", text)
    return (parts[1], parts[2].strip().removeprefix("in ")) if parts else (text, "")


def read_sheet(path: Path, one_column: bool = False) -> Sheet:
    """With `one_column`, a comma or a space is part of a number, where it can be."""
    text = read_text(path)
    declared = re.match(r'"?sep=([^\n"])', text)
    # A commented line of headings, as numpy.savetxt writes it, is still the headings.
    text = re.sub(r"(?im)^[#%] *(?=(step|time)\b *[,;\t(\[]|(step|time) \S+$)", "", text)
    text = _COMMENT.sub("", text)
    delimiter = declared[1] if declared else _delimiter(text, one_column)
    rows = _rows(text, delimiter, path)
    start = _first_data(rows)
    if start is None:
        raise RpmpcError(f"{path} holds no numbers. Save the sheet that has them.")
    sheet = Sheet(path, delimiter, rows[:start], rows[start:])
    widest = max((len(row.cells) for row in sheet.above), default=0)
    if delimiter == "," and 1 < widest <= sheet.columns[-1] and sheet.above[-1].delimited:
        raise RpmpcError(
            f"{path} has more columns than headings, as if commas stood both between numbers and "
            "in them. Give each column a heading, or separate them with semicolons."
        )
    return sheet


def _delimiter(text: str, one_column: bool) -> str:
    unquoted = re.sub(r'"[^"]*"', "0", text[:200_000])
    lines = [line.strip(" ") for line in unquoted.split("\n") if re.search(r"\d", line)]
    numeric = [line for line in lines if not re.search(r"[^\W\deE]", line)] or lines
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line for line in numeric) >= max(len(numeric), 1):
            return delimiter
    # 0,5 is one number or two. It is one if some line cannot be two.
    if all(map(_ONE_NUMBER.fullmatch, numeric)) and (
        one_column or any(map(_NOT_TWO.search, numeric))
    ):
        return NO_DELIMITER
    for delimiter in ", ":
        if any(delimiter in line for line in numeric):
            return delimiter
    return NO_DELIMITER


def _rows(text: str, delimiter: str, path: Path) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    swallowed_row = re.compile(rf"(?m)\n[-\d.,]+({re.escape(delimiter)}|$)")
    rows = []
    try:
        for found in reader:
            row = [cell.strip().strip("\u200b\ufeff") for cell in found]
            while row and not row[-1]:
                row.pop()
            if any(swallowed_row.search(cell) for cell in row if "\n" in cell):
                raise csv.Error
            if row:
                rows.append(Row(reader.line_num, row, len(found) > 1))
    except csv.Error:
        line = rows[-1].line if rows else 0
        raise RpmpcError(f"In {path}, a quote after line {line} is not closed. Close it.") from None
    return rows


def _first_data(rows: list[Row]) -> int | None:
    """The first row that starts with a number or is mostly numbers, or its like above it."""

    def numeric(row: Row) -> list[bool]:
        return [cells.is_meant_as_number(cell) for cell in row.cells if cell]

    found = (i for i, row in enumerate(rows) if (n := numeric(row))[0] or 2 * sum(n) > len(n))
    start = next(found, None)
    if start is None:
        return next((i for i, row in enumerate(rows) if any(numeric(row))), None)
    while start and len(rows[start - 1].cells) == len(rows[start].cells):
        if not any(numeric(rows[start - 1])):
            break
        start -= 1
    return start
