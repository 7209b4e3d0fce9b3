"""The scaled tables of `rpmpc_design` (firmware/lib/control/design.h), still in float64."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpmpc.kinds.linear.design.condense import Condensed, Row
from rpmpc.kinds.linear.design.feedback import Parameters
from rpmpc.kinds.linear.design.screen import screen
from rpmpc.problem import Array, Problem

ROUNDING = 2.0**-24  # float32's largest relative rounding error
ACCURACY = 2e-4  # RPMPC_ACCURACY


@dataclass(frozen=True)
class Design:
    """Each field is the one of that name in `rpmpc_design` or its `rows`."""

    problem: Problem
    condensed: Condensed
    origin: Array
    rounding: Array
    origin_error: float
    bias: Array
    gain: Array
    radius: float
    centre: Array
    reach: Array
    matrix: Array
    lower: Array
    upper: Array
    prices: Array | None
    successors: NDArray[np.int16]
    stage: int
    unit: float
    input_unit: float
    fragile: list[int]
    levers: list[int]
    innovation: Array | None
    correction: Array | None
    prediction: Array | None

    @property
    def features(self) -> int:
        return int(self.reach.shape[1])

    @property
    def table_bytes(self) -> int:
        """About how much flash the tables take."""
        parts = self.gain, self.reach, self.innovation, self.correction, self.prediction
        by_row = sum(row.width + 6 for row in self.condensed.rows)
        return 4 * (by_row + sum(part.size for part in parts if part is not None))


def _successors(rows: list[Row]) -> NDArray[np.int16]:
    successors = np.full(len(rows), -1, np.int16)
    latest: dict[int, int] = {}
    for index, row in enumerate(rows):
        if row.series in latest:
            successors[latest[row.series]] = index
        latest[row.series] = index
    return successors


def _prices(rows: list[Row], spans: Array) -> Array | None:
    """What a unit of z's worth of violation costs, so that each limit counts by its own scale."""
    relaxable = np.array([row.relaxable for row in rows], bool)
    if not relaxable.any():
        return None
    return np.where(relaxable, spans[relaxable].min() / spans, np.inf)


def _observer(p: Problem) -> tuple[Array, Array, Array] | tuple[None, None, None]:
    if p.observer is None:
        return None, None, None
    change = np.hstack([p.A - np.eye(len(p.A)), p.Bw, p.B, p.E])
    return (
        -np.hstack([p.C, p.Cw, p.D, p.F])[list(p.observer.measured)],
        p.observer.gain,
        np.vstack([change, np.zeros((p.Bw.shape[1], change.shape[1]))]),
    )


def _origin(p: Problem) -> Array:
    measured = p.y_op[list(p.observer.measured)] if p.observer else np.zeros(0)
    references = np.tile(p.y_op, p.preview + 1)
    return np.concatenate([p.x_op, np.zeros(p.Bw.shape[1]), p.u_op, p.d_op, references, measured])


def _origin_error(p: Problem, parameters: Parameters, effects: Array) -> float:
    """The share of an input's range that is lost by keeping the operating point in float32."""
    if p.observer:  # an offset in a measurement acts like one in its reference
        references = sum(parameters.r(stage) for stage in range(p.preview + 1))
        effects = np.concatenate([effects, (references @ effects)[list(p.observer.measured)]])
    with np.errstate(over="ignore"):
        lost = np.abs(_origin(p) - _origin(p).astype(np.float32))
    if p.observer:
        lost[: len(p.states)] = 0.0  # the estimate is kept as a difference
    return float(effects @ lost)


def _fragile(lower: Array, upper: Array, input_unit: float) -> list[int]:
    """The rows whose bounds are so many input ranges from zero that 16 roundings matter."""
    bounds = np.abs([lower, upper])
    size = np.where(np.isfinite(bounds), bounds, 0.0).max(axis=0)
    return [int(row) for row in np.flatnonzero(16 * ROUNDING * size > ACCURACY * input_unit)]


def _levers(problem: Problem, rows: list[Row]) -> list[int]:
    """The hard rows that 16 roundings move by as much as 2e-4 of some first input's range does."""
    held = problem.moves[1] if len(problem.moves) > 1 else np.inf
    x, responses = np.zeros_like(problem.B), []
    for stage in range(problem.horizon + 1):
        u = np.diag(problem.u_scale) * (stage < held)
        responses.append((x, u))
        x = problem.A @ x + problem.B @ u
    found = []
    for index, row in enumerate(rows):
        if row.relaxable:
            limit, (x, u) = problem.limits[row.series], responses[row.stage]
            effects = np.abs(limit.x @ x + limit.u @ u)
            size = max(abs(b) for b in (row.lower, row.upper, row.scale / 2) if np.isfinite(b))
            if np.any((effects > 1e-12 * size) & (ACCURACY * effects < 16 * ROUNDING * size)):
                found.append(index)
    return found


def tabulate(problem: Problem, parameters: Parameters, condensed: Condensed) -> Design:
    """Scale each row to unit length, so that one tolerance suits them all."""
    rows, n = condensed.rows, condensed.variables
    lengths = np.array([row.length for row in rows])
    matrix = np.array([row.over_z[:n] for row in rows]).reshape(-1, n) / lengths[:, None]
    offsets = np.array([row.over_parameters for row in rows]).reshape(-1, parameters.size)
    offsets = offsets / lengths[:, None]
    lower = np.array([row.lower for row in rows]) / lengths
    upper = np.array([row.upper for row in rows]) / lengths
    spans = np.array([row.scale for row in rows]) / lengths
    features = screen(offsets, lower, upper, spans)

    input_unit = float((problem.u_scale / np.linalg.norm(condensed.first, axis=1)).min())
    firsts = {row.series: span for row, span in zip(rows[::-1], spans[::-1], strict=True)}
    effects = np.vstack(
        [
            condensed.gain / problem.u_scale[:, None],
            offsets / np.maximum(spans, input_unit)[:, None],
        ]
    )
    soft = sum(bool(limit.soft_weight) for limit in problem.limits)
    unblocked = len(problem.moves) == problem.horizon
    innovation, correction, prediction = _observer(problem)
    return Design(
        problem=problem,
        condensed=condensed,
        origin=_origin(problem),
        rounding=ROUNDING * np.abs(effects).max(axis=0),
        origin_error=_origin_error(problem, parameters, np.abs(effects).max(axis=0)),
        bias=np.concatenate([features.bias, problem.u_op]),
        gain=np.vstack([features.gain, condensed.gain]),
        radius=features.radius,
        centre=features.centre,
        reach=features.reach,
        matrix=matrix,
        lower=lower,
        upper=upper,
        prices=_prices(rows, spans),
        successors=_successors(rows),
        stage=len(problem.inputs) + soft if unblocked else 0,
        unit=min([input_unit, *firsts.values()]),
        input_unit=input_unit,
        fragile=_fragile(lower, upper, input_unit),
        levers=_levers(problem, rows),
        innovation=innovation,
        correction=correction,
        prediction=prediction,
    )
