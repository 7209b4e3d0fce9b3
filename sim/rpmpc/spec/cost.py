"""The weights of a spec, and its terminal cost."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.linalg

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array, Problem, Terminal
from rpmpc.spec.faults import Faults
from rpmpc.spec.linear import RANK_TOLERANCE, least_correlation, or_one, reach, riccati
from rpmpc.spec.matrices import fitted, read_matrix
from rpmpc.spec.model import Model
from rpmpc.spec.schema import ControllerTable, SignalTable

TERMINAL_KEY = "controller.terminal_weight"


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
                weight = _weight(read_matrix(given, letter, folder), len(tables), kind)
        return weight

    return (
        read("output_weight", "Q", "output", model.outputs, "weight"),
        read("move_weight", "R", "input", model.inputs, "move_weight"),
        read("input_weight", "W", "input", model.inputs, "weight"),
    )


def _weight(given: Array, size: int, kind: str) -> Array:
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


def wants_riccati(controller: ControllerTable) -> bool:
    given = controller.terminal_weight
    return isinstance(given, str) and given.casefold() == "riccati"


def given_terminal_weight(given: Array | str, model: Model, folder: Path) -> Array:
    """The user's terminal weight, over the states and the previous inputs."""
    if isinstance(given, str) and "." not in given:
        raise RpmpcError(f'It cannot be {given!r}. Give "riccati", a matrix or a matrix file.')
    matrix = read_matrix(given, "P", folder)
    nx, nu = model.nominal.B.shape
    if nx + nu in matrix.shape:
        return _weight(matrix, nx + nu, "state and input")
    return np.pad(_weight(matrix, nx, "state"), (0, nu))


def riccati_weight(p: Problem) -> Array:
    """The cost of the same stage cost over an endless horizon, from z = (x, previous u)."""
    nx, nu = p.B.shape
    # With the move v: z+ = A z + B v, and (y, u) = of_state z + of_move v.
    A = np.block([[p.A, p.B], [np.zeros((nu, nx)), np.eye(nu)]])
    B = A[:, nx:]
    of_state = np.block([[p.C, p.D], [np.zeros((nu, nx)), np.eye(nu)]])
    of_move = of_state[:, nx:]
    weight = scipy.linalg.block_diag(p.Q, p.W)
    R = p.R + of_move.T @ weight @ of_move
    if least_correlation(R) < RANK_TOLERANCE:
        raise RpmpcError(
            "The Riccati equation needs a cost on every input. Give each a move_weight or a weight."
        )
    # v = v' - shift z takes the cross term out of the cost.
    shift = np.linalg.solve(R, of_move.T @ weight @ of_state)
    rest = of_state - of_move @ shift
    stage = rest.T @ weight @ rest + shift.T @ p.R @ shift
    solution = riccati(A - B @ shift, B @ np.linalg.solve(R, B.T), stage)
    if solution is None:
        raise RpmpcError(
            "The Riccati equation has no solution. Weigh an output that shows each unstable mode, "
            "or give the terminal weight as a matrix."
        )
    return solution


def terminal_cost(p: Problem, weight: Array) -> Terminal:
    """The weight, about the steady state (x, u) that has the least stage cost for (r, d, w)."""
    nx, nu = p.B.shape
    ny = len(p.C)
    x_scale = or_one(reach(p.A, p.B * p.u_scale))
    scale = np.concatenate([x_scale, p.u_scale])
    balance = np.hstack([np.eye(nx) - p.A, -p.B]) * scale
    rows = or_one(np.abs(balance).max(axis=1))[:, None]
    pushed = np.hstack([np.zeros((nx, ny)), p.E, p.Bw])
    particular = np.linalg.lstsq(balance / rows, pushed / rows)[0]
    free = scipy.linalg.null_space(balance / rows)

    root = _square_root(np.asarray(scipy.linalg.block_diag(p.Q, p.W)))
    costed = root @ np.block([[p.C, p.D], [np.zeros((nu, nx)), np.eye(nu)]]) * scale
    wanted = root @ np.pad(np.hstack([np.eye(ny), -p.F, -p.Cw]), ((0, nu), (0, 0)))
    inverse = scipy.linalg.pinv(costed @ free, atol=1e-13 * np.abs(costed).max(), rtol=0)
    target = particular + free @ inverse @ (wanted - costed @ particular)
    target[np.abs(target) < 1e-13 * np.abs(target).max(axis=0)] = 0.0
    return Terminal(weight=weight, target=target * scale[:, None])


def _square_root(weight: Array) -> Array:
    """S with S'S = weight."""
    scale = np.sqrt(np.diag(weight))
    values, vectors = np.linalg.eigh(weight / np.outer(or_one(scale), or_one(scale)))
    root: Array = np.sqrt(np.where(values > 1e-14, values, 0.0))[:, None] * vectors.T * scale
    return root
