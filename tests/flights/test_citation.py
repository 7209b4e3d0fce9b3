"""The Citation on the emulated chip: accuracy, cost, and agreement between the targets."""

from contextlib import ExitStack
from functools import cache

import numpy as np
import pytest

from flights.harness import assert_right, binding, each_solver, fly_all, fly_each_solver
from rpmpc.connection import attach, prepare
from rpmpc.spec import load

HORIZONS = [5, 10, 20, 30, 50]
RENODE = pytest.param("renode", marks=pytest.mark.renode)


@cache
def flown_in_renode():
    """Each horizon in turn, in one Renode, which is slow to start."""
    results, previous = {}, None
    with ExitStack() as stack:
        for horizon in HORIZONS:
            spec = load("citation", horizon)
            target, firmware = prepare(spec.problem, "renode")
            stack.callback(target.stop)
            if previous:
                target.take_over(previous)
            else:
                target.start()
            results[horizon] = fly_each_solver(attach(spec.problem, target, firmware), spec)
            previous = target
    return results


@cache
def flown(target, horizon, **options):
    if target == "renode":
        return flown_in_renode()[horizon]
    return fly_all(load("citation", horizon), target, **options)


def assert_within_1e_4_rad(result):
    assert_right(result)
    assert len(result.inputs) == 120
    assert np.abs(result.inputs - result.verdict.optimal_inputs).max() <= 1e-4
    assert set(np.delete(result.status, [31, 81])) == {"optimal"}


@each_solver
@pytest.mark.parametrize("horizon", HORIZONS)
@pytest.mark.parametrize("target", ["unicorn", RENODE])
def test_every_input_is_the_float64_optimum(target, horizon, solver):
    result = flown(target, horizon)[solver]
    assert_within_1e_4_rad(result)
    assert binding(result) >= {"slew", "pitch"}


@each_solver
@pytest.mark.parametrize(
    ("horizon", "inputs"),
    [
        (5, [-0.187656, 0.074344, 0.081956]),
        (10, [-0.194810, 0.067190, 0.112874]),
        (50, [-0.194882, 0.067118, 0.113190]),
    ],
)
def test_the_first_inputs_are_the_known_ones(horizon, inputs, solver):
    assert flown("unicorn", horizon)[solver]["u.elevator"][:3] == pytest.approx(inputs, abs=1e-4)


@pytest.mark.parametrize("target", ["unicorn", RENODE])
def test_counts_repeat_exactly(target):
    for solver, again in fly_all(load("citation", 10), target).items():
        assert again.cost.min() > 0
        assert again.cost.tolist() == flown(target, 10)[solver].cost.tolist(), solver


@pytest.mark.renode
@each_solver
@pytest.mark.parametrize("horizon", HORIZONS)
def test_renode_and_unicorn_agree(horizon, solver):
    renode, unicorn = (flown(target, horizon)[solver] for target in ("renode", "unicorn"))
    assert np.array_equal(renode.inputs, unicorn.inputs)
    assert np.abs(renode.cost - unicorn.cost).max() <= 8


@each_solver
def test_the_mean_step_is_under_200_000_instructions(solver):
    result = flown("unicorn", 10)[solver]
    assert result.cost_unit == "instructions"
    assert result.cost.mean() < 200_000


@each_solver
@pytest.mark.long
def test_under_the_sanitizers(solver):
    assert_within_1e_4_rad(flown("host", 10, sanitize=True)[solver])


@each_solver
def test_built_with_zig(solver):
    result = flown("unicorn", 10, compiler="zig")[solver]
    assert "zig" in result.firmware.compiler.lower()
    assert_within_1e_4_rad(result)
