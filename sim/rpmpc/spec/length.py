"""A scenario, cut short or drawn out."""

from dataclasses import replace
from numbers import Integral

import numpy as np

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array
from rpmpc.spec.size import MOST_STEPS
from rpmpc.spec.types import Scenario, Schedule


def with_steps(scenario: Scenario, steps: int | None) -> Scenario:
    """The flight that the spec would give with these `steps`."""
    if steps is None:
        return scenario
    if not isinstance(steps, Integral) or not 1 <= steps <= MOST_STEPS:
        raise RpmpcError(f"steps is {steps!r}. Give a whole number from 1 to {MOST_STEPS:,}.")
    steps = int(steps)

    def fitted(key: str) -> Array:
        return extended(getattr(scenario, key), scenario.schedules.get(key, Schedule()), steps)

    previewed = scenario.schedules.get("disturbances", Schedule()).preview
    return replace(
        scenario,
        steps=steps,
        references=fitted("references"),
        disturbances=fitted("disturbances")[: None if previewed else steps],
        gusts=fitted("gusts")[:steps],
    )


def extended(values: Array, schedule: Schedule, steps: int, start: int | None = None) -> Array:
    """The rows, with any more that a flight of `steps` can see. From row `start`, or else in the
    new rows, they follow the schedule.
    """
    start = len(values) if start is None else start
    longest = max((series.length for series in schedule.columns.values()), default=0)
    rows = held(values, max(len(values), steps, min(steps + schedule.preview, longest)))
    for column, series in schedule.columns.items():
        latest = np.searchsorted(series.starts, np.arange(start, len(rows)), side="right") - 1
        rows[start:, column] = np.where(latest < 0, rows[start:, column], series.values[latest])
    return rows


def held(values: Array, length: int) -> Array:
    """That many rows, with the last repeated as needed."""
    return values[np.minimum(np.arange(length), len(values) - 1)]
