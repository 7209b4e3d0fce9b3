"""The rows' bounds under limits that have been set in flight."""

import numpy as np

from rpmpc.kinds.linear.reference.least_distance import LeastDistance
from rpmpc.problem import Array, Problem


def adjusted_bounds(
    problem: Problem, form: LeastDistance, ends: Array, previous: Array
) -> tuple[Array, Array]:
    """The lower and upper bounds, a row a step, for `ends` of shape (steps, adjustable, 2).

    An input that cannot reach its range within its slew limit goes to the range's nearest end.
    """
    lower, upper = np.tile(form.lower, (len(ends), 1)), np.tile(form.upper, (len(ends), 1))
    for limit, (low, high) in zip(problem.adjustable, ends.transpose(1, 2, 0), strict=True):
        rows, i = form.names == limit.name, limit.input
        origin = 0.0 if i is None else problem.u_op[i]
        lower[:, rows] = (low[:, None] - origin) / form.scales[rows]
        upper[:, rows] = (high[:, None] - origin) / form.scales[rows]
        if i in form.first_slews:
            above = previous[:, i] + problem.min_move[i] >= high
            below = previous[:, i] + problem.max_move[i] <= low
            lower[above, i], upper[below, i] = upper[above, i], lower[below, i]
            lower[above | below, form.first_slews[i]] = -np.inf
            upper[above | below, form.first_slews[i]] = np.inf
    return lower, upper
