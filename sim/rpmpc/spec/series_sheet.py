"""A signal's column in a CSV file, and the column that says when each row begins."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array
from rpmpc.spec.faults import suggestion
from rpmpc.spec.sheet import NO_DELIMITER, Sheet, read_sheet
from rpmpc.spec.signals import canonical

_STEP_WORDS = {"step", "steps", "sample", "samples", "k"}
_TIME_WORDS = {"time", "t", "seconds"}
_SECONDS = {
    "s": 1,
    "sec": 1,
    "seconds": 1,
    "ms": 1e-3,
    "us": 1e-6,
    "μs": 1e-6,
    "min": 60,
    "h": 3600,
}


def read_column(
    path: Path, heading: str | None, name: str, signals: Sequence[str], sample_time: float
) -> tuple[Array, Array]:
    """The steps at which the signal changes, and its values. `signals` are the spec's names."""
    sheet = _read(path, heading or name)
    others = [
        each for each in sheet.columns if not _is_any(sheet, each, [*signals, heading or name])
    ]
    clocks = {column: tick for column in others if (tick := _tick(sheet, column, sample_time))}
    if len(sheet.columns) == 2 and not any(map(sheet.headings, sheet.columns)):
        clocks = {sheet.columns[0]: sample_time}
    column = _column(sheet, heading, name, [each for each in others if each not in clocks])

    # An empty cell holds the value above it.
    filled = [i for i, row in enumerate(sheet.rows) if row.cell(column)]
    rows = [sheet.rows[i] for i in filled]
    values = np.array([sheet.number(row, column) for row in rows])
    if not clocks:
        _refuse_unnamed_clock(sheet, column, others)
        return np.array(filled, dtype=float), values
    clock, tick = next(iter(clocks.items()))
    times = np.array([sheet.number(row, clock) for row in rows])
    counts_steps = not sheet.headings(clock) or bool(_STEP_WORDS & _words(sheet, clock))
    wrong = (np.diff(times, prepend=-1.0) <= 0) | (times < 0) | (counts_steps & (times % 1 != 0))
    if wrong.any():
        row = rows[int(wrong.argmax())]
        mend = "whole steps, or head the column `time`" if counts_steps else "times"
        raise RpmpcError(
            f"In {path}, line {row.line}, a row cannot begin at {row.cell(clock)}. "
            f"From 0 and in rising order, give {mend}."
        )
    # A time that a spreadsheet rounded up still means its own sample.
    return np.ceil(times * (tick / sample_time) - 0.01), values


def _read(path: Path, name: str) -> Sheet:
    """One cell above what may be two columns, or one with decimal commas, must settle which."""
    sheet = read_sheet(path)
    if sheet.delimiter in ", " and sheet.above and not sheet.headings(sheet.columns[-1]):
        single = read_sheet(path, one_column=True)
        if single.delimiter == NO_DELIMITER:
            if _is_any(single, 0, [name]):
                return single
            if sheet.delimiter == " " or not sheet.above[-1].delimited:
                row = single.rows[0]
                raise RpmpcError(
                    f"In {path}, line {row.line}, {row.cell(0)!r} may be one number or two. "
                    f"Head the columns `{name}`, or `step{sheet.delimiter}{name}`."
                )
    return sheet


def _split(heading: str) -> tuple[str, str]:
    """A heading's name and unit, from `altitude (m)`, `altitude [m]`, `time/s` or `time_s`."""
    text = " ".join(canonical(heading).casefold().split())
    parts = re.fullmatch(r"(.*?) *[(\[](.*)[)\]]", text) or re.fullmatch(r"(time|t)\b\W+(.+)", text)
    parts = parts or re.fullmatch(r"(time|t)_(s|ms|us|min|h)", text)
    return (parts[1], parts[2].strip().removeprefix("in ")) if parts else (text, "")


def _words(sheet: Sheet, column: int) -> set[str]:
    return {_split(heading)[0] for heading in sheet.headings(column)}


def _is_any(sheet: Sheet, column: int, names: Sequence[str]) -> bool:
    found = _words(sheet, column) | {canonical(each).casefold() for each in sheet.headings(column)}
    spelt = {word.replace(" ", "_") for word in found}
    return any(canonical(name).casefold().replace(" ", "_") in spelt for name in names)


def _tick(sheet: Sheet, column: int, sample_time: float) -> float | None:
    """The seconds that a unit of the column stands for, if it is a clock."""
    words = _words(sheet, column)
    if words & _STEP_WORDS:
        return sample_time
    headings = [_split(heading) for heading in sheet.headings(column)]
    units = [unit for _, unit in headings if unit] + [word for word, _ in headings[1:]]
    known = [_SECONDS[unit] for unit in units if unit in _SECONDS]
    if not words & _TIME_WORDS:
        return known[0] if known and column == sheet.columns[0] else None
    if not known and any(unit for _, unit in headings):
        raise RpmpcError(f"{sheet.path} has time in {units[0]!r}. Give it in s, ms, min or h.")
    return known[0] if known else 1.0


def _column(sheet: Sheet, heading: str | None, name: str, unclaimed: list[int]) -> int:
    """The column with the heading asked for; else with the signal's name, or the only one left."""
    wanted = heading or name
    exact = [c for c in sheet.columns if canonical(wanted) in map(canonical, sheet.headings(c))]
    found = exact or [c for c in sheet.columns if _is_any(sheet, c, [wanted])]
    if len(found) > 1:
        raise RpmpcError(f"{sheet.path} has {len(found)} columns headed {wanted!r}. Rename one.")
    width = max((len(row.cells) for row in sheet.above), default=0)
    empty = any(_is_any(sheet, column, [wanted]) for column in range(width))
    if found or (heading is None and len(unclaimed) == 1 and not empty):
        return (found or unclaimed)[0]
    headings = [each for column in sheet.columns for each in sheet.headings(column)[:1]]
    mend = f'{suggestion(wanted, headings)} Pick one as "{sheet.path.name}:HEADING".'
    raise RpmpcError(
        f"{sheet.path} has no column of numbers headed {wanted!r}. "
        + (mend if headings else "Add a row of headings.")
    )


def _refuse_unnamed_clock(sheet: Sheet, column: int, others: list[int]) -> None:
    """Rows would be taken for steps, though the first column seems to say otherwise."""
    first = sheet.columns[0]
    if first == column or first not in others:
        return
    values = np.array([sheet.number(row, first) for row in sheet.rows if row.cell(first)])
    if (np.diff(values) > 0).all():
        raise RpmpcError(
            f"The first column of {sheet.path} rises, but may count steps or seconds. Head it "
            "`step` or `time`, or remove it for a row a step."
        )
