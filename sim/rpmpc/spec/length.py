"""A scenario, cut short or drawn out."""

from dataclasses import replace
from numbers import Integral

import numpy as np

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array
from rpmpc.spec.size import MOST_STEPS
from rpmpc.spec.types import Scenario


def with_steps(scenario: Scenario, steps: int | None) -> Scenario:
    """The scenario's first steps; past its end, each series holds its last value."""
    if steps is None:
        return scenario
    if not isinstance(steps, Integral) or not 1 <= steps <= MOST_STEPS:
        raise RpmpcError(f"steps is {steps!r}. Give a whole number from 1 to {MOST_STEPS:,}.")
    return replace(
        scenario,
        steps=int(steps),
        references=held(scenario.references, max(steps, len(scenario.references))),  # for preview
        disturbances=held(scenario.disturbances, steps),
        gusts=held(scenario.gusts, steps),
    )


def held(values: Array, length: int) -> Array:
    """That many rows, with the last repeated as needed."""
    return values[np.minimum(np.arange(length), len(values) - 1)]
