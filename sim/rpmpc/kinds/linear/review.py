"""Saying at design time where float32 cannot deliver an input to within 2e-4 of its range."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from rpmpc.kinds.linear.design import Design, design
from rpmpc.kinds.linear.design.tables import ACCURACY, ROUNDING
from rpmpc.problem import Array, Problem, Signal
from rpmpc.spec import Scenario


def _large_signals(tables: Design, scenario: Scenario) -> Iterator[str]:
    p = tables.problem
    inputs = np.where(np.isfinite([p.u_min, p.u_max]), [p.u_min, p.u_max], p.u_op)
    nx, nw, nu, nd = len(p.states), p.Bw.shape[1], len(p.inputs), len(p.disturbances)
    of_x, _, of_u, of_d, of_r = np.split(tables.rounding, np.cumsum([nx, nw, nu, nd]))
    of_r = of_r.reshape(-1, len(p.outputs)).sum(axis=0)
    groups: list[tuple[str, tuple[Signal, ...], ArrayLike, Array]] = [
        ("state", p.states, [scenario.initial_state, p.x_op], of_x),
        ("input", p.inputs, inputs, of_u),
        ("disturbance", p.disturbances, np.vstack([scenario.disturbances, p.d_op]), of_d),
        ("reference", p.outputs, np.vstack([scenario.references, p.y_op]), of_r),
    ]
    for kind, signals, values, effects in groups:
        for signal, size, effect in zip(signals, np.abs(values).max(0), effects, strict=True):
            if size * effect > ACCURACY:
                yield (
                    f"the {kind} {signal.name!r} reaches {size:.6g}, which float32 rounds by up to "
                    f"{size * ROUNDING:.2g}, and that alone can move an input by "
                    f"{size * effect:.2g} of its range. Measure it from a nearer origin, or lower "
                    "the controller's gain with a larger move_weight."
                )


def _fragile_rows(tables: Design) -> Iterator[str]:
    stages: dict[str, list[int]] = {}
    for index in tables.fragile:
        row = tables.condensed.rows[index]
        stages.setdefault(row.limit, []).append(row.stage)
    for name, found in stages.items():
        yield (
            f"the inputs barely affect the limit on {name!r} at {len(found)} sample(s), from "
            f"{min(found)} ahead, so while it binds there, rounding decides the input and the "
            "status is `inaccurate`. Make the limit soft, or lengthen the sample time."
        )


def review(problem: Problem, scenario: Scenario) -> list[str]:
    """A line for each cause, with its mend."""
    tables = design(problem)
    return [
        f"float32 may miss the optimum by over {ACCURACY:g} of an input's range: {cause}"
        for cause in [*_large_signals(tables, scenario), *_fragile_rows(tables)]
    ]
