"""Flying a spec on real firmware with every solver, and what to assert of the result."""

from dataclasses import replace

import numpy as np
import pytest

from rpmpc.common.constants import SOLVERS
from rpmpc.connection import connect
from rpmpc.verdict.result import fly_on

each_solver = pytest.mark.parametrize("solver", SOLVERS)


def fly_all(spec, target="host", **options):
    """A result for each solver, from one build and one boot."""
    with connect(spec.problem, target, **options) as connection:
        return fly_each_solver(connection, spec)


def fly_each_solver(connection, spec):
    flights = {solver: replace(spec.settings, solver=solver) for solver in SOLVERS}
    return {s: fly_on(connection, spec.problem, spec.scenario, x) for s, x in flights.items()}


def assert_right(result):
    assert result.verdict.passed, result.verdict.describe()


def assert_optimum_at_every_step(result):
    """Whatever the status, which the verdict alone would let excuse a step."""
    assert_right(result)
    errors = result.verdict.errors
    k = np.argmax(errors)
    assert errors[k] <= 2e-4, f"step {k}, {result.status[k]}, is {errors[k]:.2g} of the range off"


def binding(result):
    """The names of the limits that the flight reached; `input` and `slew` for any input's."""
    problem, near = result.problem, 1e-3
    inputs, moves = result.inputs, result.inputs - result.previous_inputs
    room = {
        "input": np.minimum(inputs - problem.u_min, problem.u_max - inputs) / problem.u_scale,
        "slew": np.minimum(problem.max_move - moves, moves - problem.min_move) / problem.u_scale,
    }
    room |= {x.limit.name: -x.excess / x.limit.scale for x in result.verdict.limits}
    return {name for name, left in room.items() if left.min() < near}
