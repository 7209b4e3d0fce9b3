"""The size limits of a spec, checked by counting, before anything large is made."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from rpmpc.common.memory import check_fit
from rpmpc.problem import Array, Problem
from rpmpc.spec.faults import Faults

MOST_SIGNALS = 250  # of each kind
MOST_HORIZON = 2_000
MOST_STEPS = 1_000_000
MOST_VALUES = 50_000_000  # that a flight records


def slew_can_bind(problem: Problem) -> Array:
    return np.asarray(problem.max_move < problem.u_max - problem.u_min)


def range_can_bind(problem: Problem) -> Array:
    return np.asarray(np.isfinite(problem.u_min) | np.isfinite(problem.u_max))


def upper_sizes(problem: Problem) -> tuple[int, int]:
    """At most how many variables and rows there are, without condensing."""
    soft = sum(limit.soft_weight is not None for limit in problem.limits)
    per_move = int(slew_can_bind(problem).sum() + range_can_bind(problem).sum())
    moves, stages = len(problem.moves), problem.horizon + 1
    return moves * len(problem.inputs) + stages * soft, moves * per_move + stages * len(
        problem.limits
    )


def check_controller(problem: Problem, moves: Sequence[int], faults: Faults) -> bool:
    """Whether the controller can fit the chip. The design checks its tables later."""
    key = "controller.horizon"
    if faults.under(key, "controller.control_horizon", "controller.blocking"):
        return False
    counted = replace(problem, moves=cast(tuple[int, ...], moves))  # only its length is read
    parameters = len(problem.states) + len(problem.outputs) * (problem.preview + 1)
    with faults.at(key):
        check_fit(*upper_sizes(counted), parameters)
    if problem.horizon > MOST_HORIZON:
        faults.add(
            key,
            f"{problem.horizon:,} samples are too many to design for. Give at most "
            f"{MOST_HORIZON:,}; a longer sample time or a terminal weight looks further ahead.",
        )
    return not faults.under(key)


def checked_steps(steps: int, problem: Problem, key: str, faults: Faults) -> int:
    """The steps of a flight, or 1 after a fault."""
    preview = 0 if faults.under("controller") else problem.preview
    each = sum(problem.B.shape) + len(problem.outputs) * (preview + 2) + len(problem.disturbances)
    most = min(MOST_STEPS, MOST_VALUES // each)
    if steps <= most:
        return steps
    faults.add(
        key,
        f"A flight of {steps:,} steps needs {8 * steps * each:,} bytes for its record. "
        f"Set steps to at most {most:,}.",
    )
    return 1
