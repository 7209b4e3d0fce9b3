"""Matrices as people give them: written out, flat, or in a file beside the spec."""

from pathlib import Path

import numpy as np

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array
from rpmpc.spec.archives import read_array
from rpmpc.spec.faults import MismatchError, counted
from rpmpc.spec.files import ARCHIVES, locate
from rpmpc.spec.sheet import Sheet, read_sheet


def read_matrix(given: Array | str, variable: str, folder: Path, one_column: bool = False) -> Array:
    """`variable` is looked for in a file of many. `one_column` says how a CSV's `0,5` is meant."""
    if isinstance(given, str):
        path, part = locate(given, folder)
        if path.suffix.lower() in ARCHIVES:
            given = read_array(path, part, variable)
        elif part is not None:
            raise RpmpcError(f"A CSV file holds one matrix. Remove ':{part}'.")
        else:
            given = _from_sheet(read_sheet(path, one_column))
    if given.size == 0:
        raise RpmpcError("It is empty. Give its rows, or leave the key out.")
    return given


def _from_sheet(sheet: Sheet) -> Array:
    """The block of numbers, without its labels. One row or one column is a flat list."""
    rows, columns = sheet.rows, range(sheet.columns[0], sheet.columns[-1] + 1)
    if columns[0] == 0 and rows[0].cells == ["", *map(str, range(len(columns) - 1))]:
        rows, columns = rows[1:], columns[1:]  # as pandas numbers them
    return np.array([[sheet.number(row, column) for column in columns] for row in rows]).squeeze()


def fitted(given: Array, shape: tuple[int, int], row: str, column: str) -> Array:
    """The matrix in the shape that it must have. A flat list is its one row or one column."""
    if given.shape == shape:
        return given
    if given.size == 1 and given.item() == 0:
        return np.zeros(shape)
    if given.ndim < 2 and 1 in shape and given.size == shape[0] * shape[1]:
        return given.reshape(shape)
    found = f"a flat list of {counted(given.size, 'number')}" if given.ndim else "one number"
    if given.ndim == 2:
        found = f"{given.shape[0]} x {given.shape[1]}"
    mend = f"Give a row for each {row} and a column for each {column}."
    if given.shape == shape[::-1]:
        mend = f"Transpose it: it needs a row for each {row}."
    raise MismatchError(
        f"It is {found}, but must be {shape[0]} x {shape[1]}. {mend}", f"{row} by {column}"
    )
