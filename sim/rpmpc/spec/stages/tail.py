"""The feedback under which a plan goes on after its horizon: it brings the plant to rest.

It acts on how fast the state is changing, so it leaves every steady state alone, and needs no
reference. States that no hard limit depends on are left out, and need not come to rest.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpmpc.problem import Array, Limit, Problem
from rpmpc.spec.linear import or_one, reach, riccati, spectral_radius

# The price of a move, and the least rate of decay. A gentle law has a large set, of many rows.
_LAWS = ((1.0, 1.0), (3e-2, 1.0), (1.0, 0.98), (1e-4, 1.0), (1.0, 0.9), (30.0, 1.0))
_SLOWEST = 20_000  # samples to come to rest
_AT_REST = 1e-9
_PINNED = 1e-4  # of an input's scale: the tail holds one whose range is narrower
_FAR = 1e9  # sizes: a bound beyond this stands for none


@dataclass(frozen=True)
class Kept:
    """A hard limit, an input's range or its slew limit. Its bounds are in units of `size`."""

    name: str
    kind: str  # "limit", "input" or "move"
    index: int
    lower: float
    upper: float
    size: float


@dataclass(frozen=True, eq=False)
class Tail:
    """z is (x, previous u, d, w, 1), scaled. With a move of v beyond the law's own,

        z[k+1] = advance z + steer v + gusts g        the kept values = rows z + moved v + direct g

    for |g| <= 1. With no v or g, z tends to `rest` z.
    """

    problem: Problem
    kept: list[Kept]
    advance: Array
    steer: Array
    gusts: Array
    rows: Array
    moved: Array
    direct: Array
    rest: Array
    settling: int  # samples
    scaling: Array  # z = scaling (x, previous u, d, w, 1)

    def as_limit(self, name: str, row: Array, lower: float, upper: float) -> Limit:
        """A row over z as a limit on the problem's signals."""
        p = self.problem
        ends = np.cumsum([len(p.A), len(p.inputs), p.E.shape[1], p.Bw.shape[1]])
        x, u, d, w, offset = np.split(row @ self.scaling, ends)
        return Limit(name, x, u, d, w, float(offset[0]), lower, upper, 1.0)


def _kept(name: str, kind: str, index: int, lower: float, upper: float, size: float) -> Kept:
    size = min(size, upper - lower)
    low, high = (x / size if abs(x) < _FAR * size else x * math.inf for x in (lower, upper))
    return Kept(name, kind, index, low, high, size)


def _all_kept(p: Problem, free: NDArray[np.intp]) -> tuple[list[Kept], Array, Array]:
    """With their rows over (x, the input that acts, d, w, 1, the move), and over the gusts."""
    nu, signals = len(p.inputs), sum(p.B.shape) + p.E.shape[1] + p.Bw.shape[1] + 1
    unit, calm = np.eye(signals + nu), np.zeros(len(p.gusts))
    found = [
        (
            _kept(x.name, "limit", i, x.lower - x.offset, x.upper - x.offset, x.scale),
            np.concatenate([x.x, x.u, x.d, x.w, np.zeros(1 + nu)]),
            calm if x.gust is None else x.gust,
        )
        for i, x in enumerate(p.limits)
        if x.soft_weight is None
    ]
    for i in free.tolist():
        name, low, high = p.inputs[i].name, p.u_min[i] - p.u_op[i], p.u_max[i] - p.u_op[i]
        found.append((_kept(name, "input", i, low, high, p.u_scale[i]), unit[len(p.A) + i], calm))
        if (slowest := min(-p.min_move[i], p.max_move[i])) < high - low:
            slew = _kept(f"{name} slew", "move", i, p.min_move[i], p.max_move[i], 2 * slowest)
            found.append((slew, unit[signals + i], calm))
    found = [each for each in found if min(-each[0].lower, each[0].upper) < math.inf]
    sizes = np.array([each[0].size for each in found])[:, None]
    rows = np.reshape([each[1] for each in found], (len(found), signals + nu))
    direct = np.reshape([each[2] for each in found], (len(found), len(calm)))
    return [each[0] for each in found], rows / sizes, direct / sizes


def _scaling(p: Problem, rows: Array, dynamics: Array) -> tuple[Array, int]:
    """Each state in units of its effect on the limits, and how many have any."""
    nx, nu = p.B.shape
    states = np.flatnonzero(reach(p.A.T, rows[:, :nx].T))
    A, seen, effect = p.A / max(spectral_radius(p.A), 1.0), rows[:, :nx], np.zeros(nx)
    for _ in range(max(nx, p.horizon)):
        seen, effect = seen @ A, np.maximum(effect, np.abs(seen).max(axis=0, initial=0.0))
    effect = or_one(effect)
    pushes = np.vstack([(effect[:, None] * dynamics[:nx])[states], rows])[:, nx + nu : -1]
    sizes = [effect, 1 / p.u_scale, or_one(np.abs(pushes).max(axis=0, initial=0.0)), np.ones(1)]
    return np.diag(np.concatenate(sizes))[np.r_[states, nx : len(dynamics)]], len(states)


def tails(p: Problem) -> Iterator[Tail]:
    """Laws that bring the plant to rest, the likeliest to serve first."""
    (nx, nu), free = p.B.shape, np.flatnonzero(p.u_max - p.u_min > _PINNED * p.u_scale)
    kept, rows, direct = _all_kept(p, free)
    rows, of_move = rows[:, :-nu], rows[:, -nu:]
    dynamics = np.eye(rows.shape[1])
    offset = np.zeros(nx) if p.offset is None else p.offset
    dynamics[:nx] = np.column_stack([p.A, p.B, p.E, p.Bw, offset])
    scaling, n = _scaling(p, rows, dynamics)
    back = np.divide(1.0, scaling, out=np.zeros_like(scaling), where=scaling != 0).T
    held, rows = scaling @ dynamics @ back, rows @ back
    push = np.eye(len(held))[:, n + free]
    steer, moved = held @ push, rows @ push + (of_move * p.u_scale)[:, free]
    gusts = scaling[:, :nx] @ np.reshape([gust.x for gust in p.gusts], (-1, nx)).T

    # The state's change in a sample obeys change[k] = A change[k-1] + B move[k].
    A, B, coming = held[:n, :n], steer[:n], (held - np.eye(len(held)))[:n]
    Q = rows[:, :n].T @ rows[:, :n] + 1e-4 * np.eye(n)
    for price, decay in _LAWS:
        R = price * (np.eye(len(free)) + 0.1 * moved.T @ moved)
        P = riccati(A / decay, B @ np.linalg.solve(R, B.T), Q) if n else Q
        if P is None:
            continue
        gain = np.linalg.solve(R + B.T @ P @ B, B.T @ P)
        closed = A - A @ B @ gain
        if (radius := max(spectral_radius(closed), 0.1)) >= _AT_REST ** (1 / _SLOWEST):
            continue
        to_come = np.linalg.solve(np.eye(n) - closed, coming)
        yield Tail(
            problem=p,
            kept=kept,
            advance=held - steer @ gain @ coming,
            steer=steer,
            gusts=gusts,
            rows=rows - moved @ gain @ coming,
            moved=moved,
            direct=direct,
            rest=np.eye(len(held)) + (np.eye(len(held), n) - steer @ gain) @ to_come,
            settling=2 * n + math.ceil(math.log(_AT_REST) / math.log(radius)),
            scaling=scaling,
        )
