"""From a `Problem` to the controller's tables, in float64. docs/solvers.md gives the method."""

from functools import lru_cache

from rpmpc.common.memory import check_fit
from rpmpc.kinds.linear.design.condense import condense
from rpmpc.kinds.linear.design.feedback import Parameters
from rpmpc.kinds.linear.design.tables import Design, tabulate
from rpmpc.problem import Problem
from rpmpc.spec.size import upper_sizes

__all__ = ["Design", "design"]


@lru_cache(maxsize=4)
def design(problem: Problem) -> Design:
    """Condense and scale a problem. Raises RpmpcError if it has no optimum or is too big."""
    signals = len(problem.states) + len(problem.outputs) * (problem.preview + 1)
    check_fit(*upper_sizes(problem), signals)
    parameters = Parameters(problem)
    tables = tabulate(problem, parameters, condense(problem, parameters))
    check_fit(tables.condensed.variables, len(tables.lower), signals, tables.table_bytes)
    return tables
