"""From a `Problem` to the controller's tables, in float64. docs/solvers.md gives the method."""

from functools import lru_cache

from rpmpc.kinds.linear.design.condense import condense
from rpmpc.kinds.linear.design.feedback import Parameters
from rpmpc.kinds.linear.design.tables import Design, tabulate
from rpmpc.problem import Problem
from rpmpc.spec.size import check_designable

__all__ = ["Design", "design"]


@lru_cache(maxsize=4)
def design(problem: Problem) -> Design:
    """Condense and scale a problem. Raises RpmpcError if it has no optimum or is too big."""
    check_designable(problem)
    parameters = Parameters(problem)
    return tabulate(problem, parameters, condense(problem, parameters))
