"""How good a whole flight was, by the controller's own weights."""

import numpy as np

from rpmpc.loop.run import Run
from rpmpc.problem import Array
from rpmpc.verdict.ideal import fly_ideal
from rpmpc.verdict.limits import follow_limit


@np.errstate(over="ignore", invalid="ignore")
def stage_costs(run: Run) -> Array:
    """Each step's cost: tracking, moves, inputs and soft limits."""
    problem = run.problem
    terms = [
        (run.outputs - run.references, problem.Q),
        (run.inputs - run.previous_inputs, problem.R),
        (run.inputs - problem.u_op, problem.W),
    ]
    costs: Array = np.sum([np.sum(x @ weight * x, axis=1) for x, weight in terms], axis=0)
    for limit in problem.limits:
        if limit.soft_weight:
            costs += limit.soft_weight * np.maximum(follow_limit(run, limit, 0.0).excess, 0.0) ** 2
    return costs


@np.errstate(over="ignore", invalid="ignore")
def closed_loop_cost(run: Run) -> float:
    """The sum of the stage costs."""
    return float(stage_costs(run).sum())


def rcso(run: Run, ideal: Run | None = None) -> float:
    """Relative cumulative suboptimality: |cost - ideal cost| / ideal cost.

    The ideal flight is the same scenario under the float64 reference, unless one is given.
    """
    best = closed_loop_cost(ideal or fly_ideal(run.problem, run.scenario, run.nonlinear))
    difference = abs(closed_loop_cost(run) - best)
    return difference / best if best else (np.inf if difference else 0.0)
