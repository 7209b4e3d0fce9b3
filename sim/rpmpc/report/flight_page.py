"""report.html for one scenario, flown with one solver or several."""

from collections.abc import Iterator, Sequence

import numpy as np

from rpmpc.kinds import kind_of
from rpmpc.problem import Array
from rpmpc.report.charts import label, limit_label
from rpmpc.report.page import render
from rpmpc.report.plans import plan_values
from rpmpc.report.summary import changed_settings, notes, signed_by, table
from rpmpc.verdict.cost import closed_loop_cost
from rpmpc.verdict.result import Result


def flight_page(results: Sequence[Result], plot: str, strict: bool) -> str:
    """`plot` is the flights' `<svg>`."""
    more = [
        ("Closed-loop cost", [f"{closed_loop_cost(result):.8g}" for result in results]),
        ("RCSO", ["unknown" if r.rcso is None else f"{r.rcso:.1e}" for r in results]),
        ("Settings", [changed_settings(result.settings) for result in results]),
    ]
    values = {
        "title": results[0].problem.name,
        "review": kind_of(results[0].problem).review(results[0].scenario),
        "results": results,
        "rows": table(results) + more,
        "limits": list(_limits(results)),
        "notes": notes(results),
        "plot": plot,
        **plan_values(results[0]),
    }
    return render("flight.html", signed_by(results), strict, values)


def _limits(results: Sequence[Result]) -> Iterator[tuple[str, list[str]]]:
    """A row for each limit, over all the flights."""
    problem = results[0].problem
    lower, upper = results[0].input_ranges
    for i, signal in enumerate(problem.inputs):
        inputs = np.array([result.inputs[:, i] for result in results])
        moves = inputs - [result.previous_inputs[:, i] for result in results]
        yield label(signal), _cells(inputs, lower[:, i], upper[:, i])
        if np.isfinite(slews := (problem.min_move[i], problem.max_move[i])).any():
            yield f"{label(signal)}, change in a sample", _cells(moves, *slews)
    for i, limit in enumerate(problem.limits):
        records = [result.verdict.limits[i] for result in results]
        values, broken = (
            np.array([x.values for x in records]),
            np.array([x.broken for x in records]),
        )
        name = limit_label(problem, limit) + (", soft" if limit.soft_weight is not None else "")
        yield name, _cells(values, records[0].ends[:, 0], records[0].ends[:, 1], broken)


def _cells(
    values: Array, lower: Array | float, upper: Array | float, broken: np.ndarray | None = None
) -> list[str]:
    outside = (values < lower) | (values > upper) if broken is None else broken
    low, high = (
        " to ".join(
            f"{x:.6g}" if np.isfinite(x) else "none" for x in np.unique([np.min(end), np.max(end)])
        )
        for end in (lower, upper)
    )
    return [low, f"{values.min():.6g}", f"{values.max():.6g}", high, str(outside.any(axis=0).sum())]
