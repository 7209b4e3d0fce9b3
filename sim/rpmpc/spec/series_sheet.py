"""A signal's column in a CSV file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array
from rpmpc.spec.clock import find_clock, unit_of
from rpmpc.spec.faults import notice
from rpmpc.spec.sheet import NO_DELIMITER, Sheet, read_sheet
from rpmpc.spec.signals import canonical
from rpmpc.spec.spelling import suggestion

_ANY_SIGNAL = {"value", "values", "reference", "setpoint", "disturbance", "gust"}


def read_column(
    path: Path, heading: str | None, name: str, signals: Sequence[str], sample_time: float
) -> tuple[Array, Array]:
    """The steps at which the signal changes, and its values. `signals` are the spec's names."""
    sheet = _read(path, heading or name)
    others = [
        each for each in sheet.columns if not _is_any(sheet, each, [*signals, heading or name])
    ]
    clock = find_clock(sheet, others)
    unclaimed = [
        each for each in others if not ((clock and each == clock.column) or unit_of(sheet, each))
    ]
    column = _column(sheet, heading, name, unclaimed)

    # An empty cell holds the value above it.
    filled = [i for i, row in enumerate(sheet.rows) if row.cell(column)]
    rows = [sheet.rows[i] for i in filled]
    values = np.array([sheet.number(row, column) for row in rows])
    if clock is None:
        _refuse_unnamed_clock(sheet, column, others)
        return np.array(filled, dtype=float), values
    return clock.steps(rows, sample_time), values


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


def _is_any(sheet: Sheet, column: int, names: Sequence[str]) -> bool:
    found = sheet.words(column) | {canonical(each).casefold() for each in sheet.headings(column)}
    spelt = {word.replace(" ", "_") for word in found}
    return any(canonical(name).casefold().replace(" ", "_") in spelt for name in names)


def _column(sheet: Sheet, heading: str | None, name: str, unclaimed: list[int]) -> int:
    """The column with the heading asked for; else with the signal's name, or the only one left."""
    wanted = heading or name
    exact = [c for c in sheet.columns if canonical(wanted) in map(canonical, sheet.headings(c))]
    found = exact or [c for c in sheet.columns if _is_any(sheet, c, [wanted])]
    if len(found) > 1:
        raise RpmpcError(f"{sheet.path} has {len(found)} columns headed {wanted!r}. Rename one.")
    width = max((len(row.cells) for row in sheet.above), default=0)
    empty = any(_is_any(sheet, column, [wanted]) for column in range(width))
    if found:
        return found[0]
    if heading is None and len(unclaimed) == 1 and not empty:
        (only,) = unclaimed
        if (above := sheet.headings(only)) and not sheet.words(only) & _ANY_SIGNAL:
            notice(
                f"{sheet.path} has no column headed {name!r}, so the one headed {above[0]!r} is "
                f'taken for it. If that is meant, write "{sheet.path.name}:{above[0]}".'
            )
        return only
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
