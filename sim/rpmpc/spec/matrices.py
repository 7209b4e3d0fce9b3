"""Matrices as people give them: written out, flat, or in a file beside the spec."""

from pathlib import Path

import numpy as np

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array
from rpmpc.spec.faults import counted


def read_matrix(given: Array | str, variable: str, folder: Path) -> Array:
    if isinstance(given, str):
        raise RpmpcError("Give a matrix.")
    if given.size == 0:
        raise RpmpcError("It is empty. Give its rows, or leave the key out.")
    return given


def fitted(given: Array, shape: tuple[int, int], row: str, column: str) -> Array:
    """The matrix in the shape that it must have. A flat list is its one row or one column."""
    if given.shape == shape:
        return given
    if given.size == 1 and given.item() == 0:
        return np.zeros(shape)
    if given.ndim < 2 and 1 in shape and given.size == shape[0] * shape[1]:
        return given.reshape(shape)
    found = f"a flat list of {counted(given.size, 'number')}"
    if given.ndim == 2:
        found = f"{given.shape[0]} x {given.shape[1]}"
    mend = f"Give a row for each {row} and a column for each {column}."
    if given.shape == shape[::-1]:
        mend = f"Transpose it: it needs a row for each {row}."
    raise RpmpcError(f"It is {found}, but must be {shape[0]} x {shape[1]}. {mend}")
