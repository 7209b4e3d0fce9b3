"""How far inside each hard limit a plan must stay, by sample (Richards and How, 2006).

A gust that lasts one sample is answered by moves over the next horizon, and then by the tail. Any
gust is a sum of such, so the margin at sample k is the sum of the answers' magnitudes before k. A
linear program chooses the moves. They must leave the limited signals' steady state where it was, or
a lasting gust would carry it away.
"""

import math
from decimal import ROUND_FLOOR, Context
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array
from rpmpc.spec.stages.invariant import LONGEST_CHAIN, steady_sides
from rpmpc.spec.stages.polytope import Polytope
from rpmpc.spec.stages.tail import Tail

# Of a limit's size. It grows at every sample, so that rounding leaves a plan feasible.
ROUNDING_ROOM = 1e-3
_CLEARANCE = 0.1  # of each limit's size, around some steady state, comes before small margins
_TAIL_SAMPLES = 30  # that stand for the tail in the linear program


class NoRoom(RpmpcError):
    """No steady state is within the margins. One is if the gusts are `share` of their bounds."""

    def __init__(self, message: str, share: float = 0.0) -> None:
        super().__init__(message)
        self.share = share


def _answers(tail: Tail, start: Array, moves: Array, samples: int) -> tuple[Array, Array]:
    """The kept values (samples, kept, columns) after these starts and moves, and z at N."""
    z, values = start, []
    for move in moves:
        values.append(tail.rows @ z + tail.moved @ move)
        z = tail.advance @ z + tail.steer @ move
    last = z
    for _ in range(samples - len(moves)):
        values.append(tail.rows @ z)
        z = tail.advance @ z
    return np.array(values), last


def _best_moves(tail: Tail) -> Array | None:
    """(N, inputs, gusts). The unknowns are the moves, each answer's parts above and below zero, a
    steady state, and its clearance.
    """
    N, (size, inputs), (kept, gusts) = tail.problem.horizon, tail.steer.shape, tail.direct.shape
    count = N * inputs
    units = np.eye(count, count + gusts).reshape(N, inputs, count + gusts)
    values, last = _answers(tail, np.pad(tail.gusts, ((0, 0), (count, 0))), units, N)
    edges = np.unique(np.geomspace(1, tail.settling + 1, _TAIL_SAMPLES).astype(int)) - 1
    later = [tail.rows @ np.linalg.matrix_power(tail.advance, int(k)) @ last for k in edges[:-1]]
    values = np.concatenate([values, later]).reshape(-1, count + gusts)
    weights = np.concatenate([np.ones(N), np.diff(edges)])

    left, strengths, _ = np.linalg.svd(tail.rows @ tail.rest @ tail.steer, full_matrices=False)
    drift = tail.rows @ tail.rest @ last
    pinned = left[:, strengths > 1e-10].T @ drift
    each = sparse.eye_array(gusts)
    total = sparse.kron(np.tile(weights, (1, 2 * gusts)), sparse.eye_array(kept)).tocsr()
    parts = sparse.eye_array(gusts * len(values))
    sides = list(steady_sides(tail, np.abs(tail.direct).sum(axis=1) + ROUNDING_ROOM))
    blocks: list[list[Any]] = [
        [sparse.kron(each, values[:, :count]), sparse.hstack([-parts, parts]), None],
        [sparse.kron(each, pinned[:, :count]), None, None],
        [None, total[[x.key[0] for x in sides]], [[*x.sign * x.row, 1.0] for x in sides]],
    ]
    rows: Any = sparse.csr_array(sparse.block_array(blocks))
    wanted = -np.concatenate([values[:, count:].T.ravel(), pinned[:, count:].T.ravel()])
    bounds = [(None, None)] * (count * gusts) + [(0, None)] * total.shape[1]
    solution = linprog(
        np.concatenate([np.zeros(count * gusts), total.sum(axis=0), np.zeros(size), [-1e3]]),
        A_ub=rows[len(wanted) :],
        b_ub=[x.bound for x in sides],
        A_eq=rows[: len(wanted)],
        b_eq=wanted,
        bounds=[*bounds, *[(None, None)] * (size - 1), (1, 1), (None, _CLEARANCE)],
    )
    if not solution.success:
        return None
    moves = np.asarray(solution.x)[: count * gusts].reshape(gusts, count).T
    moves -= np.linalg.lstsq(pinned[:, :count], pinned @ np.vstack([moves, np.eye(gusts)]))[0]
    if np.abs(drift @ np.vstack([moves, np.eye(gusts)])).max() > 1e-9:
        return None
    return np.asarray(moves.reshape(N, inputs, gusts))


def _cramped(tail: Tail, margins: Array) -> str | None:
    """The name of the first limit that leaves no steady state, with the inputs' taken first."""
    polytope = Polytope(len(tail.advance))
    for side in sorted(steady_sides(tail, margins), key=lambda x: tail.kept[x.key[0]].kind):
        polytope.add(side.sign * side.row, side.bound)
        if polytope.is_empty():
            return tail.kept[side.key[0]].name
    return None


def _too_strong(tail: Tail, name: str, last: Array) -> NoRoom:
    low, high = -40.0, 0.0
    for _ in range(14):
        middle = (low + high) / 2
        fits = _cramped(tail, 2**middle * last + ROUNDING_ROOM) is None
        low, high = (middle, high) if fits else (low, middle)
    rounded, share = Context(2, ROUND_FLOOR).create_decimal_from_float, 0.95 * 2**low
    bounds = {gust.name: float(rounded(share * gust.bound)) for gust in tail.problem.gusts}
    return NoRoom(
        f"The limits cannot be kept in every such gust: the margins leave {name!r} no room. They "
        f"can up to {' and '.join(f'{x:g} for {gust!r}' for gust, x in bounds.items())}. Lower the "
        "bound, widen the limits, or lengthen the horizon.",
        share,
    )


def margins_for(tail: Tail) -> Array:
    """A row a sample, until the margins have settled, and a column for each of `tail.kept`."""
    N = tail.problem.horizon
    samples = N + max(tail.settling, LONGEST_CHAIN)
    stages = np.arange(samples + 1)[:, None]
    rounding = ROUNDING_ROOM * np.ones(len(tail.kept)) * stages / (stages + N)
    if name := _cramped(tail, rounding[-1]):
        raise NoRoom(
            f"The plant has no steady state that is strictly inside the limits of {name!r} and the "
            "others, so no plan can end at one. Widen them, or make one soft."
        )
    if not tail.problem.gusts:
        return np.asarray(rounding)
    if (moves := _best_moves(tail)) is None:
        raise NoRoom(
            "The inputs cannot undo what a lasting gust does to the limited signals. Give them "
            "more range, or make those limits soft.",
            -math.inf,
        )
    answers, _ = _answers(tail, tail.gusts, moves, samples)
    gusty = np.abs(np.concatenate([tail.direct[None], answers])).sum(axis=2).cumsum(axis=0)
    if name := _cramped(tail, gusty[-1] + rounding[-1]):
        raise _too_strong(tail, name, gusty[-1])
    return np.asarray(gusty + rounding)
