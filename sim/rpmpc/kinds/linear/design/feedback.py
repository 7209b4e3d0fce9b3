"""The unconstrained optimum as a time-varying feedback, by a square-root Riccati recursion."""

from dataclasses import dataclass

import numpy as np

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array, Problem


class Parameters:
    """What a step's problem depends on. Each attribute picks its part out of that vector."""

    def __init__(self, problem: Problem) -> None:
        nx, nu = problem.B.shape
        ny = len(problem.outputs)
        sizes = [nx, problem.Bw.shape[1], nu, problem.E.shape[1], ny * (problem.preview + 1)]
        self.size = sum(sizes)
        self.x, self.w, self.u, self.d, r = np.split(np.eye(self.size), np.cumsum(sizes)[:-1])
        self._references = np.split(r, problem.preview + 1)

    def r(self, stage: int) -> Array:
        return self._references[min(stage, len(self._references) - 1)]


@dataclass(frozen=True)
class Move:
    """u = gain (x, previous input, parameters) + spread z, which adds |z|^2 to the least cost."""

    gain: Array
    spread: Array


def _root(weight: Array) -> Array:
    """S with S'S = weight. Scaling by the diagonal first makes it independent of units."""
    scale = np.sqrt(np.diag(weight))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(weight / np.outer(safe, safe))
    values = np.where(values > 1e-14 * values.max(initial=0.0), values, 0.0)
    root: Array = np.sqrt(values)[:, None] * vectors.T * scale
    return root


def triangle_of(matrix: Array) -> Array:
    """The upper triangular R with R'R = matrix' matrix, and no negative entry on its diagonal."""
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    return np.asarray(np.where(np.diag(triangle) < 0, -1.0, 1.0)[:, None] * triangle)


def _refuse_free_input(problem: Problem, stacked: Array, triangle: Array) -> None:
    for i, signal in enumerate(problem.inputs):
        if not abs(triangle[i, i]) > 1e-13 * np.linalg.norm(stacked[:, i]):
            raise RpmpcError(
                f"The cost does not determine the input {signal.name!r} at every sample of the "
                "horizon, so there is no single optimum. Give it a larger move_weight, or, if the "
                "plant is unstable, let it move at more samples."
            )


def optimal_moves(problem: Problem, parameters: Parameters) -> dict[int, Move]:
    """The feedback at each stage where the input may move.

    Predicting around this feedback keeps the prediction bounded for an unstable plant, and makes
    the cost |z|^2 with no Hessian ever formed.
    """
    p = problem
    nx, nu = p.B.shape
    u, x, before, theta = np.split(
        np.eye(2 * nu + nx + parameters.size), np.cumsum([nu, nx, nu])
    )  # the columns of one stage
    w, d = parameters.w @ theta, parameters.d @ theta
    root_q, root_r, root_w = _root(p.Q), _root(p.R), _root(p.W)

    def tracking(stage: int, applied: Array) -> Array:
        output = p.C @ x + p.D @ applied + p.F @ d + p.Cw @ w
        return root_q @ (output - parameters.r(stage) @ theta)

    if p.terminal is None:
        to_go = tracking(p.horizon, before)[:, nu:]
    else:
        target = p.terminal.target @ np.vstack([parameters.r(p.horizon) @ theta, d, w])
        to_go = (_root(p.terminal.weight) @ (np.vstack([x, before]) - target))[:, nu:]

    moves = {}
    for stage in reversed(range(p.horizon)):
        free = stage in p.moves
        applied = u if free else before
        following = np.vstack([p.A @ x + p.B @ applied + p.E @ d + p.Bw @ w, applied, theta])
        stacked = np.vstack(
            [
                to_go @ following,
                tracking(stage, applied),
                root_r @ (applied - before),
                root_w @ applied,
            ]
        )
        if not np.isfinite(stacked).all() or np.abs(stacked).max() > 1e150:
            raise RpmpcError(
                "The prediction overflows: the plant grows too fast for this horizon. "
                "Shorten the horizon or the sample time, or let the input move at more samples."
            )
        if free:
            triangle = triangle_of(stacked)
            _refuse_free_input(p, stacked, triangle)
            spread = np.linalg.inv(triangle[:nu, :nu]).astype(float)
            moves[stage] = Move(-spread @ triangle[:nu, nu:], spread)
            to_go = triangle[nu : 2 * nu + nx, nu:]
        else:
            to_go = triangle_of(stacked[:, nu:])[: nx + nu]
    return moves
