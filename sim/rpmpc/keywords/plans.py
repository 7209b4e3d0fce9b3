"""Keywords for what a step predicts."""

from typing import Any

from robot.api import logger

from rpmpc.keywords._common import keyword
from rpmpc.loop.plan import Plan
from rpmpc.suites.listener import LISTENER
from rpmpc.suites.plans import active, describe, plan_of


@keyword
def get_plan(run: Any, step: int = -1) -> Plan:
    """Flies a flight again up to a step, and reads that step's plan through the UART.

    The plan is the ``Plan`` of the Python API.

    | ${plan} =    Get Plan    ${run}    step=0
    | Should Be True    $plan["y.pitch"].max() < 0.35
    """
    plan = plan_of(LISTENER.station(), run, step)
    logger.info(describe(plan))
    return plan


@keyword
def limit_should_be_active(plan: Plan, name: str, sample: int | None = None) -> None:
    """Fails unless the plan is at or beyond that limit at the sample, or else at any.

    ``name`` is an input's, that followed by `` slew``, or a limit's.
    """
    active(plan, name, sample)
