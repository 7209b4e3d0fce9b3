"""The kinds of controller. `kind_of` is the one place that tells them apart."""

import warnings

from rpmpc.common.constants import Settings
from rpmpc.errors import RpmpcError
from rpmpc.kinds.base import Kind
from rpmpc.kinds.linear import Linear
from rpmpc.problem import Problem
from rpmpc.spec import Scenario


class DesignWarning(UserWarning):
    """The controller works and keeps its input limits, but may not do what is wanted."""


def kind_of(problem: Problem) -> Kind:
    """The problem's controller."""
    return Linear(problem)


def warn(problem: Problem, scenario: Scenario) -> None:
    """Issue a `DesignWarning` for each line of the design's review."""
    for line in kind_of(problem).review(scenario):
        warnings.warn(line, DesignWarning, stacklevel=1)


def check_budget(problem: Problem, settings: Settings) -> None:
    """Refuse a budget that even a step with no iteration might exceed."""
    if not settings.budget:
        return
    if settings.budget < (least := kind_of(problem).ceiling(settings).least_budget):
        raise RpmpcError(
            f"A budget of {settings.budget:,} cannot be kept: a step may take {least:,} "
            "instructions before its first iteration. Raise the budget, or shorten the horizon."
        )
