"""The states and inputs at which the model can rest, and what the stage cost makes of them."""

import numpy as np
import scipy.linalg

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array, Problem
from rpmpc.spec.linear import finite, least_squares, or_one, reach, square_root

_LEVEL = 1e-9  # of the linear weights' size: a slope below this is rounding


def quadratic_cost(p: Problem) -> tuple[Array, Array]:
    """Without the move's and the linear terms, the stage cost is |first (x, u) - second given|^2,
    where `given` is what `Terminal.target` multiplies.
    """
    (nx, nu), ny = p.B.shape, len(p.C)
    root = square_root(np.asarray(scipy.linalg.block_diag(p.Q, p.W)))
    of_outputs, of_inputs = np.hstack([np.eye(ny), -p.F, -p.Cw]), np.eye(nu)[:, list(p.tracked)]
    wanted = np.asarray(scipy.linalg.block_diag(of_outputs, of_inputs))
    return (
        root @ np.block([[p.C, p.D], [np.zeros((nu, nx)), np.eye(nu)]]),
        root @ np.pad(wanted, ((0, 0), (0, int(p.affine)))),
    )


def linear_cost(p: Problem) -> Array:
    """The stage cost's linear terms, over (x, u)."""
    of_outputs, of_inputs = p.linear_weights
    return np.concatenate([of_outputs @ p.C, of_outputs @ p.D + of_inputs])


class SteadyStates:
    """Inside, (x, u) is divided by `scale`, and the columns of `_free` span the ways to vary it."""

    def __init__(self, p: Problem) -> None:
        self._problem = p
        self.scale = np.concatenate([or_one(reach(p.A, p.B * p.u_scale)), p.u_scale])
        balance = np.hstack([np.eye(len(p.A)) - p.A, -p.B]) * self.scale
        self._rows = or_one(np.abs(balance).max(axis=1))[:, None]
        self._balance = balance / self._rows
        self._free = scipy.linalg.null_space(self._balance)
        costed, self._wanted = quadratic_cost(p)
        self._costed = finite(costed * self.scale)
        self._linear = finite(linear_cost(p) * self.scale)
        self._along, self._tiny = finite(self._costed @ self._free), 1e-13 * abs(self._costed).max()
        self._inverse = scipy.linalg.pinv(self._along, atol=self._tiny, rtol=0)

    def cheapest(self) -> tuple[Array, Array]:
        """The (x, u) with the least quadratic cost, and that cost's root, as maps of the given."""
        p, costed, wanted = self._problem, self._costed, self._wanted
        pushed = np.hstack([np.zeros_like(p.C.T), p.E, p.Bw])
        pushed = np.pad(pushed, ((0, 0), (0, wanted.shape[1] - pushed.shape[1])))
        if p.offset is not None:
            pushed[:, -1] = p.offset
        particular = least_squares(self._balance, pushed / self._rows)
        target = particular + self._free @ self._inverse @ (wanted - costed @ particular)
        residual = costed @ target - wanted
        terms = (np.abs(costed) @ np.abs(target) + np.abs(wanted)).max(axis=0)
        residual[np.abs(residual) <= 1e-10 * terms] = 0.0
        target[np.abs(target) < 1e-13 * np.abs(target).max(axis=0)] = 0.0
        return finite(target * self.scale[:, None]), residual

    def pull(self) -> Array:
        """How far the linear weights move the cheapest (x, u)."""
        if (slope := self._flat() @ self._flat().T @ self._linear).any() and self._is_steep(slope):
            raise RpmpcError(
                f"It needs a steady state that costs least with no limits, and there is none: the "
                f"linear_weight falls without end as {self._moving(-slope)}, and no weight rises. "
                "Give a weight to a signal that moves with that, or remove terminal_weight."
            )
        step = self._free @ self._inverse
        return finite(-step @ step.T @ self._linear / 2 * self.scale)

    def check_bounded(self) -> None:
        """Refuse linear weights that would ramp an input for ever. A state may run on by itself, as
        a position does whose progress is rewarded.
        """
        flat, nx = self._flat(), len(self._problem.A)
        if not self._linear.any() or (way := self._descent(flat)) is None:
            return
        _, sizes, directions = np.linalg.svd(flat[nx:])
        if self._descent(flat @ directions[(sizes > _LEVEL).sum() :].T) is None:
            raise RpmpcError(
                f"The cost has no least value: it falls without end as {self._moving(way)}, and "
                "no weight or limit stops that. Give a min, a max or a weight, or check the sign."
            )

    def _flat(self) -> Array:
        """Orthonormal columns along which the quadratic cost does not change."""
        _, sizes, directions = np.linalg.svd(self._along)
        return np.asarray(self._free @ directions[(sizes > self._tiny).sum() :].T)

    def _is_steep(self, way: Array) -> bool:
        return bool(np.linalg.norm(way) > _LEVEL * np.linalg.norm(self._linear))

    def _descent(self, ways: Array) -> Array | None:
        """A sum of these columns along which the linear cost falls, and no limit comes nearer."""
        if not self._is_steep(slope := self._linear @ ways):
            return None
        from scipy.optimize import linprog

        p = self._problem
        inputs = zip(np.eye(len(self.scale))[len(p.A) :], p.u_min, p.u_max, strict=True)
        limits = [(np.r_[x.x, x.u] * self.scale, x.lower, x.upper) for x in p.limits]
        walls = [np.zeros(len(self.scale))]
        for row, lower, upper in (*inputs, *limits):
            unit = row / (np.linalg.norm(row) or 1.0)
            walls += [sign * unit for sign, end in ((-1, lower), (1, upper)) if np.isfinite(end)]
        nearing = np.array(walls) @ ways
        nearing[np.abs(nearing) < 1e-13] = 0.0
        nearing /= or_one(np.abs(nearing).max(axis=1))[:, None]
        size = np.linalg.norm(slope)
        best = linprog(slope / size, nearing, np.zeros(len(walls)), bounds=(-1, 1))
        return ways @ best.x if best.x is not None and slope @ best.x < -1e-6 * size else None

    def _moving(self, way: Array) -> str:
        """The inputs that move along it, or else the states."""
        p = self._problem
        moves = np.abs(way) > 1e-6 * np.abs(way).max()
        moves[: len(p.A)] &= not moves[len(p.A) :].any()
        own = np.r_[: len(p.states), len(p.A) : len(way)]
        signals = zip(p.states + p.inputs, way[own], moves[own], strict=True)
        return " and ".join(
            f"{signal.name!r} {'rises' if change > 0 else 'falls'}"
            for signal, change, moved in signals
            if moved
        )
