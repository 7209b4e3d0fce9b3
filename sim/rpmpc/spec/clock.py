"""The column of a CSV file that says when each row begins."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array
from rpmpc.spec.faults import notice
from rpmpc.spec.sheet import Row, Sheet
from rpmpc.spec.size import MOST_STEPS

_STEP_WORDS = {"step", "steps", "sample", "samples", "k"}
_TIME_WORDS = {"time", "t", "seconds"}
_STAMP_WORDS = {"timestamp", "epoch", "unix time", "unix_time", "date", "datetime"}
_SECONDS = {
    "s": 1,
    "sec": 1,
    "seconds": 1,
    "ms": 1e-3,
    "us": 1e-6,
    "μs": 1e-6,
    "ns": 1e-9,
    "min": 60,
    "h": 3600,
}
# Unix time passed 1e8 s in 1973 and reaches 1e11 s in 5138, so its size tells its unit.
_UNIX_FROM = {"ns": 1e17, "us": 1e14, "ms": 1e11, "s": 1e8}
_TIME_OF_DAY = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")


@dataclass(frozen=True)
class Clock:
    sheet: Sheet
    column: int
    unit: str  # "step", or a key of _SECONDS

    def steps(self, rows: list[Row], sample_time: float) -> Array:
        """The first step at or after each row's time."""
        times = np.array([self._time(row) for row in rows])
        wrong = (np.diff(times, prepend=-1.0) <= 0) | (times < 0)
        if (wrong := wrong | ((self.unit == "step") & (times % 1 != 0))).any():
            row = rows[int(wrong.argmax())]
            mend = "whole steps, or head the column `time`" if self.unit == "step" else "times"
            raise RpmpcError(
                f"In {self.sheet.path}, line {row.line}, a row cannot begin at "
                f"{row.cell(self.column)}. From 0 and in rising order, give {mend}."
            )
        tick = 1.0 if self.unit == "step" else _SECONDS[self.unit] / sample_time
        origin = self._origin(tick)
        # A time that a spreadsheet or float64 rounded up still means its own sample.
        slack = 0.01 + min(math.ulp(origin) * tick, 0.5)
        return np.asarray(np.ceil((times - origin) * tick - slack))

    def _time(self, row: Row) -> float:
        seconds = _written_time(row.cell(self.column))
        return self.sheet.number(row, self.column) if seconds is None else seconds

    def _origin(self, tick: float) -> float:
        """Zero, unless the clock is a calendar's or no flight could reach its first row."""
        row = _first_row(self.sheet, self.column)
        first = self._time(row)
        unix = self.unit != "step" and first * _SECONDS[self.unit] >= _UNIX_FROM["s"]
        if not self.sheet.headings(self.column) or not (unix or first * tick >= MOST_STEPS):
            return 0.0
        notice(
            f"The clock of {self.sheet.path} starts at {row.cell(self.column)}. It is counted from "
            f"there, in {'steps' if self.unit == 'step' else self.unit}."
        )
        return first


def find_clock(sheet: Sheet, columns: list[int]) -> Clock | None:
    """The first of the columns that is a clock."""
    if len(sheet.columns) == 2 and not any(map(sheet.headings, sheet.columns)):
        return Clock(sheet, sheet.columns[0], "step")
    dates = [each for each in range(sheet.columns[-1]) if each not in sheet.columns]
    found = (Clock(sheet, each, unit) for each in columns + dates if (unit := unit_of(sheet, each)))
    clock = next(found, None)
    for column in [] if clock else dates:
        if sheet.words(column) & (_TIME_WORDS | _STAMP_WORDS):
            notice(
                f"The times in column {column + 1} of {sheet.path} are not read, so each row is a "
                "step. To have them read, write seconds, or dates as 2024-05-01 12:00:00."
            )
    return clock


def unit_of(sheet: Sheet, column: int) -> str | None:
    """What the column counts in, if it is a clock."""
    words, first = sheet.words(column), _first_row(sheet, column)
    if _written_time(first.cell(column)) is not None:
        return "s" if words & (_TIME_WORDS | _STAMP_WORDS) and _has_times(sheet, column) else None
    if column not in sheet.columns:
        return None
    if words & _STEP_WORDS:
        return "step"
    headings = sheet.names_and_units(column)
    units = [unit for _, unit in headings if unit] + [word for word, _ in headings[1:]]
    known = next((unit for unit in units if unit in _SECONDS), None)
    if not words & (_TIME_WORDS | _STAMP_WORDS):
        return known if column == sheet.columns[0] else None
    if known:
        return known
    if words & _TIME_WORDS and any(unit for _, unit in headings):
        raise RpmpcError(f"{sheet.path} has time in {units[0]!r}. Give it in s, ms, min or h.")
    start = sheet.number(first, column) if words & _TIME_WORDS else _plain(first.cell(column))
    unix = (unit for unit, least in _UNIX_FROM.items() if start >= least)
    return next(unix, "s" if words & _TIME_WORDS else None)


def _plain(cell: str) -> float:
    """The whole part of a stamp, which may be anything."""
    found = re.fullmatch(r"(\d{10,19})([.,]\d*)?", cell)
    return float(found[1]) if found else 0.0


def _first_row(sheet: Sheet, column: int) -> Row:
    return next((row for row in sheet.rows if row.cell(column)), sheet.rows[0])


def _has_times(sheet: Sheet, column: int) -> bool:
    """False of a column that gives only the day, beside one that gives the time."""
    return any(":" in row.cell(column) for row in sheet.rows)


def _written_time(cell: str) -> float | None:
    """The seconds in `12:00:00.5`, or from 1970 to an ISO 8601 date and time."""
    if found := _TIME_OF_DAY.fullmatch(cell):
        return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))
    if not re.match(r"\d{4}-\d\d-\d\d", cell):
        return None
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
