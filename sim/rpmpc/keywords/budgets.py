"""Keywords that hold a firmware to its budgets."""

from typing import Any

from robot.api import logger

from rpmpc.keywords._common import keyword
from rpmpc.keywords.closed_loop import log_flights
from rpmpc.suites import costing
from rpmpc.suites.listener import LISTENER


@keyword
def measure_costs() -> costing.Costs:
    """Restarts the firmware, flies the scenario with each solver, and returns what that cost.

    The figures also go to ``budgets.md`` in the output folder, beside the baseline's. The
    answer's ``flights`` can be checked as any others. Flights that this run has already made with
    a plain `Fly With Each Solver` are not repeated.
    """
    costs = LISTENER.survey.costs(LISTENER.station())
    log_flights(costs.flights)
    logger.info(costs.figures)
    LISTENER.record(costs)
    return costs


@keyword
def worst_step_should_be_within_budget(costs: Any) -> None:
    """Fails if a step of any solver takes 5% more than the baseline's worst, or counts nothing.

    On a board, it also fails if a step of the spec's solver takes more cycles than the sample time
    has, and it warns if the baseline has no cycles yet. On an emulator, like the keywords for
    memory, it skips the test if the baseline has no figures for this compiler and version, unless
    the environment has RPMPC_REQUIRE_BASELINE.
    """
    if unguarded := costing.check_steps(costs, LISTENER.baseline(costs.spec)):
        logger.warn(unguarded)


@keyword
def stack_should_be_within_budget(costs: Any) -> None:
    """Fails if the stack is nearly full, or was used an interrupt's frame beyond the baseline."""
    costing.check_stack_fits(costs)
    costing.check_memory(costs, LISTENER.baseline(costs.spec), "stack")


@keyword
def flash_should_be_within_budget(costs: Any) -> None:
    """Fails if the image takes 1% more flash than the baseline's."""
    costing.check_memory(costs, LISTENER.baseline(costs.spec), "flash")


@keyword
def ram_should_be_within_budget(costs: Any) -> None:
    """Fails if the image takes 1% more RAM than the baseline's."""
    costing.check_memory(costs, LISTENER.baseline(costs.spec), "ram")
