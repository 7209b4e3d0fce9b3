"""The weights of a spec."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array
from rpmpc.spec.faults import Faults
from rpmpc.spec.linear import least_correlation
from rpmpc.spec.matrices import fitted, read_matrix
from rpmpc.spec.model import Model
from rpmpc.spec.schema import ControllerTable, SignalTable


def read_weights(
    controller: ControllerTable, model: Model, folder: Path, faults: Faults
) -> tuple[Array, Array, Array]:
    """Q, R and W: each a matrix in [controller], or the diagonal that the signals' tables give."""

    def read(key: str, letter: str, kind: str, tables: Sequence[SignalTable], own: str) -> Array:
        weight = np.diag([float(getattr(table, own)) for table in tables])
        if (given := getattr(controller, key)) is not None:
            for i, table in enumerate(tables, 1):
                if own in table.model_fields_set:
                    faults.add(f"{kind}[{i}].{own}", f"controller.{key} gives it too. Remove one.")
            with faults.at(f"controller.{key}"):
                weight = as_weight(
                    read_matrix(given, letter, folder, len(tables) == 1), len(tables), kind
                )
        return weight

    return (
        read("output_weight", "Q", "output", model.outputs, "weight"),
        read("move_weight", "R", "input", model.inputs, "move_weight"),
        read("input_weight", "W", "input", model.inputs, "weight"),
    )


def as_weight(given: Array, size: int, kind: str) -> Array:
    """A number is that multiple of the identity, and a flat list is the diagonal."""
    if given.ndim == 0:
        given = given * np.eye(size)
    elif given.size == size and given.squeeze().ndim <= 1:
        given = np.diag(given.ravel())
    matrix = fitted(given, (size, size), kind, kind)
    root = np.sqrt(np.abs(np.diag(matrix)))
    if (uneven := np.argwhere(np.abs(matrix - matrix.T) > 1e-6 * np.outer(root, root))).size:
        i, j = uneven[0]
        raise RpmpcError(
            f"It is not symmetric: row {i + 1}, column {j + 1} is {matrix[i, j]:g} but row "
            f"{j + 1}, column {i + 1} is {matrix[j, i]:g}. Make them equal."
        )
    matrix = (matrix + matrix.T) / 2
    if least_correlation(matrix) < -1e-9:
        raise RpmpcError(
            "It is indefinite, so some error would lower the cost. Make it positive semidefinite: "
            "raise the diagonal, or shrink the entries off it."
        )
    return matrix
