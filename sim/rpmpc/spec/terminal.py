"""The terminal cost: a weight, and the point that it is centred on."""

from pathlib import Path

import numpy as np
import scipy.linalg

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array, Problem, Terminal
from rpmpc.spec.cost import as_weight
from rpmpc.spec.linear import RANK_TOLERANCE, finite, least_correlation, or_one, reach, riccati
from rpmpc.spec.matrices import read_matrix
from rpmpc.spec.model import Model
from rpmpc.spec.schema import ControllerTable

KEY = "controller.terminal_weight"


def wants_riccati(controller: ControllerTable) -> bool:
    given = controller.terminal_weight
    return isinstance(given, str) and given.casefold() == "riccati"


def given_weight(given: Array | str, model: Model, folder: Path) -> Array:
    """The user's terminal weight, over the states and the previous inputs."""
    if isinstance(given, str) and "." not in given:
        raise RpmpcError(f'It cannot be {given!r}. Give "riccati", a matrix or a matrix file.')
    matrix = read_matrix(given, "P", folder)
    nx, nu = model.nominal.B.shape
    if nx + nu in matrix.shape:
        return as_weight(matrix, nx + nu, "state and input")
    return np.pad(as_weight(matrix, nx, "state"), (0, nu))


def given_cost(p: Problem, weight: Array) -> Terminal:
    """The weight, about the best steady state."""
    return Terminal(weight, _steady_state(p)[0])


def riccati_cost(p: Problem) -> Terminal:
    """What the stage cost adds over an endless horizon with no limits, from z = (x, previous u)."""
    nx, nu = p.B.shape
    # With the move v: z+ = A z + B v, and the stage cost is |of_state z + of_move v|^2 + |v|^2_R.
    A = np.block([[p.A, p.B], [np.zeros((nu, nx)), np.eye(nu)]])
    B = A[:, nx:]
    of_state = _costed(p)[0]
    of_move = of_state[:, nx:]
    R = p.R + of_move.T @ of_move
    if least_correlation(R) < RANK_TOLERANCE:
        raise RpmpcError(
            "The Riccati equation needs a cost on every input. Give each a move_weight or a weight."
        )
    # v = v' - shift z takes the cross term out of the cost.
    shift = np.linalg.solve(R, of_move.T @ of_state)
    rest = of_state - of_move @ shift
    stage = rest.T @ rest + shift.T @ p.R @ shift
    steer = B @ np.linalg.solve(R, B.T)
    weight = riccati(A - B @ shift, steer, stage)
    if weight is None:
        # Rounding can make a steady input that costs nothing seem to pay. A trace of cost stops it.
        trace = 1e-10 * np.diag(np.concatenate([np.zeros(nx), np.diag(R)]))
        weight = riccati(A - B @ shift, steer, stage + trace)
    if weight is None:
        raise RpmpcError(
            "The Riccati equation has no solution. Weigh an output that shows each unstable mode, "
            "give each input a weight, or give the terminal weight as a matrix."
        )
    target, residual = _steady_state(p)
    if not residual.any():
        return Terminal(weight, target)

    # A cost that remains at the steady state z* adds a slope to the cost to go:
    #   |S (z - z*)|^2 + 2 m' S (z - z*),  with S'S = weight,  (I - closed') S' m = seen' residual.
    # Completing the square moves the centre by -S^+ m.
    gain = np.linalg.solve(R + B.T @ weight @ B, B.T @ weight @ A + R @ shift)
    closed, seen = A - B @ gain, of_state - of_move @ gain
    scale = or_one(np.sqrt(np.diag(weight)))[:, None]
    root = _square_root(weight)
    pull = (np.eye(nx + nu) - closed.T) @ root.T
    slope = _solve(pull / scale, seen.T @ residual / scale)
    return Terminal(weight, finite(target - _solve(root / scale.T, slope) / scale))


def _costed(p: Problem) -> tuple[Array, Array]:
    """Without the move's, the stage cost is |first (x, u) - second (r, d, w)|^2."""
    (nx, nu), ny = p.B.shape, len(p.C)
    root = _square_root(np.asarray(scipy.linalg.block_diag(p.Q, p.W)))
    return (
        root @ np.block([[p.C, p.D], [np.zeros((nu, nx)), np.eye(nu)]]),
        root @ np.pad(np.hstack([np.eye(ny), -p.F, -p.Cw]), ((0, nu), (0, 0))),
    )


def _steady_state(p: Problem) -> tuple[Array, Array]:
    """The steady (x, u) with the least stage cost, and that cost's root, as maps of (r, d, w)."""
    nx, ny = len(p.A), len(p.C)
    x_scale = or_one(reach(p.A, p.B * p.u_scale))
    scale = np.concatenate([x_scale, p.u_scale])
    balance = np.hstack([np.eye(nx) - p.A, -p.B]) * scale
    costed, wanted = _costed(p)
    costed = finite(costed * scale)
    rows = or_one(np.abs(balance).max(axis=1))[:, None]
    pushed = np.hstack([np.zeros((nx, ny)), p.E, p.Bw])
    particular = _solve(balance / rows, pushed / rows)
    free = scipy.linalg.null_space(balance / rows)

    inverse = scipy.linalg.pinv(finite(costed @ free), atol=1e-13 * np.abs(costed).max(), rtol=0)
    target = particular + free @ inverse @ (wanted - costed @ particular)
    residual = costed @ target - wanted
    terms = (np.abs(costed) @ np.abs(target) + np.abs(wanted)).max(axis=0)
    residual[np.abs(residual) <= 1e-10 * terms] = 0.0
    target[np.abs(target) < 1e-13 * np.abs(target).max(axis=0)] = 0.0
    return finite(target * scale[:, None]), residual


def _solve(matrix: Array, wanted: Array) -> Array:
    return np.asarray(np.linalg.lstsq(finite(matrix), finite(wanted))[0], dtype=float)


def _square_root(weight: Array) -> Array:
    """S with S'S = weight."""
    scale = np.sqrt(np.diag(weight))
    values, vectors = np.linalg.eigh(weight / np.outer(or_one(scale), or_one(scale)))
    root: Array = np.sqrt(np.where(values > 1e-14, values, 0.0))[:, None] * vectors.T * scale
    return root
