"""The shortest v with lower <= rows v <= upper. No answer is given without checking its KKT."""

import daqp
import numpy as np

from rpmpc.problem import Array

TOLERANCE = 1e-9
"""How far an answer's rows may be from their bounds, in the rows' own scale."""

_ROUNDING = 1e-13
_FAR = 1e30


class Nearest:
    """Solves for one matrix and any bounds. An answer does not depend on earlier calls."""

    def __init__(self, rows: Array) -> None:
        self._rows = rows
        self._lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
        # DAQP's thresholds are absolute, so v is measured in units that make a typical row 1 long.
        self._unit = 1 / float(np.median(self._lengths))
        self._cold = np.zeros(len(rows), dtype=np.intc)
        self._daqp = daqp.Model()
        far, size = np.full(len(rows), _FAR), rows.shape[1]
        self._daqp.setup(np.eye(size), np.zeros(size), rows * self._unit, far, -far, self._cold)
        self._daqp.settings = {"primal_tol": TOLERANCE / 10, "iter_limit": 20 * len(rows) + 100}

    def quickly(self, lower: Array, upper: Array) -> Array | None:
        """By DAQP, which squares the active rows' condition number. None proves nothing."""
        failed = self._daqp.update(
            bupper=np.minimum(upper, _FAR), blower=np.maximum(lower, -_FAR), sense=self._cold
        )
        if failed < 0:
            return None
        point, _, outcome, info = self._daqp.solve()
        if outcome < 1:
            return None
        return self._checked(point * self._unit, info["lam"] * self._unit**2, lower, upper)

    def carefully(self, lower: Array, upper: Array) -> Array | None:
        """By Goldfarb and Idnani's dual method, with a fresh QR factorisation in each iteration."""
        normals = np.vstack([self._rows, -self._rows])
        lengths, bounds = np.tile(self._lengths, 2), np.concatenate([upper, -lower])
        normals, bounds = normals / lengths[:, None], bounds / lengths
        point, active, multipliers = np.zeros(normals.shape[1]), list[int](), np.zeros(0)
        for _ in range(10 * len(bounds)):
            excess = normals @ point - bounds - np.tile(self._allowance(point), 2) / lengths / 10
            excess[active] = 0.0
            worst = int(np.argmax(excess))
            if excess[worst] <= 0:
                both = np.zeros(len(bounds))
                both[active] = multipliers / lengths[active]
                return self._checked(point, np.subtract(*np.split(both, 2)), lower, upper)
            if not _make_room(normals, bounds, point, active, multipliers, worst):
                return None
            basis, factor = np.linalg.qr(normals[active].T)
            along = np.linalg.solve(factor.T, bounds[active])
            point, multipliers = basis @ along, np.maximum(-np.linalg.solve(factor, along), 0.0)
        return None

    def _allowance(self, point: Array) -> Array:
        return np.asarray(TOLERANCE + _ROUNDING * np.sqrt(point @ point) * self._lengths)

    def _checked(self, point: Array, dual: Array, lower: Array, upper: Array) -> Array | None:
        """The point, if it is the optimum for bounds and rows within rounding of the given."""
        values, allowance = self._rows @ point, self._allowance(point)
        over = values - np.where(dual < 0, lower, upper)
        under = np.where(dual > 0, upper, lower) - values
        slope = np.abs(point + dual @ self._rows).max()
        stationary = slope <= 1e-11 * (np.abs(dual) @ self._lengths)
        return point if stationary and (np.maximum(over, under) <= allowance).all() else None


def _make_room(
    normals: Array, bounds: Array, point: Array, active: list[int], multipliers: Array, new: int
) -> bool:
    """Add `new` to `active`, less the rows whose multipliers it drives to zero. False if none do
    and the row cannot be met."""
    while True:
        basis, factor = np.linalg.qr(normals[active].T)
        shared = basis.T @ normals[new]
        free, trade = normals[new] - basis @ shared, np.linalg.solve(factor, shared)
        free -= basis @ (basis.T @ free)
        gap = normals[new] @ point - bounds[new]
        full = gap / (free @ free) if free @ free > 1e-26 else np.inf
        ratios = np.divide(multipliers, trade, out=np.full(len(trade), np.inf), where=trade > 1e-14)
        partial = ratios.min(initial=np.inf)
        if full <= partial:
            active.append(new)
            return bool(np.isfinite(full))
        leaving = int(np.argmin(ratios))
        if np.isfinite(full):
            point = point - partial * free
        multipliers = np.delete(multipliers - partial * trade, leaving)
        del active[leaving]
