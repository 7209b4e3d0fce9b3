"""How far inside its hard limits a controller must aim, for the plant to stay within them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context

import numpy as np

from rpmpc.loop.run import Run
from rpmpc.problem import Problem
from rpmpc.spec import Scenario
from rpmpc.verdict.excursions import excursions
from rpmpc.verdict.judge import TOLERANCE
from rpmpc.verdict.limits import follow_limit
from rpmpc.verdict.trials import trial

_TRIES = 6
_SPARE = 1.1  # times what was needed
_WIDEST = 0.45  # of a limit's scale, so that two margins leave some room between them

Side = tuple[int, str]  # a limit's index, and "min" or "max"


@dataclass(frozen=True)
class Margin:
    """A bound to write in the spec, in place of the one that the plant must keep."""

    limit: str
    side: str  # "min" or "max"
    margin: float
    bound: float

    def __str__(self) -> str:
        return f"{self.side} = {self.bound:.12g} for {self.limit} (a margin of {self.margin:g})"


def _with_margins(run: Run, problem: Problem) -> Scenario:
    """The flight's scenario, with each limit's series moved as far as `problem` moves its bound."""
    ends = {"min": dict(run.scenario.min), "max": dict(run.scenario.max)}
    for own, new in zip(run.problem.adjustable, problem.adjustable, strict=True):
        for side, was, now in (("min", own.lower, new.lower), ("max", own.upper, new.upper)):
            if was != now and (series := ends[side].get(own.name)):
                ends[side][own.name] = replace(series, values=series.values + (now - was))
    return replace(run.scenario, min=ends["min"], max=ends["max"])


def overshoots(flights: Sequence[Run]) -> Callable[[Problem], dict[Side, float]]:
    """A function that flies these flights' scenarios under another controller, and gives how far
    the plant then goes past each of their own hard limits, apart from at the start.
    """
    starts = [{x.index: x.window.stop for x in excursions(run) if x.at_start} for run in flights]

    def under(problem: Problem) -> dict[Side, float]:
        found: dict[Side, float] = {}
        for run, start in zip(flights, starts, strict=True):
            again = trial(problem, _with_margins(run, problem), run.nonlinear)
            again = replace(again, scenario=run.scenario)  # to judge it by the flight's own limits
            for i, limit in enumerate(run.problem.limits):
                if limit.soft_weight is not None:
                    continue
                # Half the tolerance is left for the firmware's own rounding.
                record = follow_limit(again, limit, TOLERANCE / 2)
                values = record.values[start.get(i, 0) :][record.broken[start.get(i, 0) :]]
                lower, upper = record.ends[start.get(i, 0) :][record.broken[start.get(i, 0) :]].T
                for side, past in (("min", lower - values), ("max", values - upper)):
                    if (most := np.nan_to_num(past, nan=np.inf).max(initial=0.0)) > 0:
                        found[i, side] = max(found.get((i, side), 0.0), float(most))
        return found

    return under


@np.errstate(over="ignore", invalid="ignore")
def find_margins(flights: Sequence[Run]) -> tuple[Margin, ...]:
    """Margins with which the float64 reference keeps every hard limit in all these flights, which
    share a problem; none if widening them does not.
    """
    problem, under = flights[0].problem, overshoots(flights)
    sizes: dict[Side, float] = {}
    past = under(problem)
    for attempt in range(_TRIES):
        before = dict(sizes)
        for key, excess in past.items():
            # If a margin was not enough, the excess does not fall one for one: grow faster.
            wanted = sizes.get(key, 0.0) + _SPARE * excess * 2 ** max(attempt - 1, 0)
            wanted = min(wanted, _WIDEST * problem.limits[key[0]].scale)
            sizes[key] = float(Context(2, ROUND_CEILING).create_decimal(f"{wanted:.9g}"))
        if sizes == before:
            break
        limits, margins = list(problem.limits), []
        for (i, side), size in sorted(sizes.items()):
            limit = limits[i]
            bound = float(f"{limit.lower + size if side == 'min' else limit.upper - size:.12g}")
            limits[i] = (
                replace(limit, lower=bound) if side == "min" else replace(limit, upper=bound)
            )
            margins.append(Margin(limit.name, side, size, bound))
        if any(limit.lower > limit.upper for limit in limits):
            break
        if not (past := under(replace(problem, limits=tuple(limits)))):
            return tuple(margins)
    return ()
