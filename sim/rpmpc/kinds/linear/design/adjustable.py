"""The tables of `rpmpc_adjustable` (firmware/lib/control/limits.h), still in float64."""

from dataclasses import dataclass

import numpy as np

from rpmpc.common.rounding import inward
from rpmpc.kinds.linear.design.tables import Design


@dataclass(frozen=True)
class Adjusted:
    """Each field is the one of that name in `rpmpc_limit`."""

    rows: list[tuple[int, float, float]]
    input: int
    slew_row: int
    fall: float
    rise: float
    origin: float
    lower: float
    upper: float


def adjusted(design: Design) -> list[Adjusted]:
    """One for each of `Problem.adjustable`."""
    p, rows = design.problem, design.condensed.rows
    reaches = np.maximum(np.linalg.norm(design.reach, axis=1), 1e-30)
    by_stage = sorted(range(len(rows)), key=lambda i: rows[i].stage)
    limits = ((i, x) for i, x in enumerate(p.limits + p.terminal_limits) if x.adjustable)
    found = []
    for limit in p.adjustable:
        if (i := limit.input) is None:
            series, own = next(limits)
            origin, slews = own.offset, (-1, -1, 0.0, 0.0)
        else:
            series, origin = -2 * i - 1, p.u_op[i]
            slew_row = next((k for k in by_stage if rows[k].series == series - 1), -1)
            slews = i, slew_row, p.min_move[i], p.max_move[i]
        ours = [
            (k, 1 / reaches[k], 1 / rows[k].length) for k in by_stage if rows[k].series == series
        ]
        lower, upper = inward(np.array([limit.lower, limit.upper]))
        found.append(Adjusted(ours, *slews, origin, lower, upper))
    return found
