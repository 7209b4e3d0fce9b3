"""Flights on the edge of what float32 can do: degenerate, infeasible, or far from the reference."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from loop.problems import citation, random_problem
from rpmpc.common.constants import SOLVERS, Settings
from rpmpc.connection import connect
from rpmpc.spec import Plant, Scenario
from rpmpc.verdict.result import fly_on


def scenario(p, rng, state, reference, steps, gust=0.0):
    def spread(*shape):
        return rng.uniform(-1, 1, shape)

    nx, nu, ny = len(p.states), len(p.inputs), len(p.outputs)
    references = np.repeat(p.y_op + spread(4, ny) * reference, steps // 4, axis=0)
    start = p.x_op + spread(nx) * state
    previous = p.u_op + rng.uniform(-0.5, 0.5, nu) * p.u_scale * 0.9
    gusts = np.repeat(spread(4, nu) * gust * p.u_scale * rng.integers(2), steps // 4, axis=0)
    noise = np.zeros(nx) * rng.integers(2)
    plant = Plant(p.A, p.B, p.C, p.D, p.E, p.F, p.B, p.D, p.inputs)
    given = np.tile(p.d_op, (steps, 1))
    return Scenario(
        steps, start, previous, references, given, gusts, noise, int(rng.integers(2**30)), plant
    )


def random_cases(seed):
    rng = np.random.default_rng(seed)
    while True:
        p = random_problem(rng)
        known = len(p.outputs) + len(p.disturbances)
        p = replace(
            p,
            Bw=p.Bw[:, :0],
            Cw=p.Cw[:, :0],
            limits=tuple(replace(limit, w=limit.w[:0]) for limit in p.limits),
            terminal=p.terminal and replace(p.terminal, target=p.terminal.target[:, :known]),
        )
        yield p, [scenario(p, rng, 0.6, 2.0, 12) for _ in range(10)]


def assert_all_right(problem, scenarios):
    with connect(problem, "host") as link:
        for solver in SOLVERS:
            for flight in scenarios:
                verdict = fly_on(link, problem, flight, Settings(solver)).verdict
                assert verdict.passed, f"{solver}: {verdict.describe()}"
                assert verdict.capped == 0, solver
                assert verdict.counts["inaccurate"] == 0, solver


CASES = {
    "a warm start from nearly dependent rows": (2, 7),
    "a tolerance finer than a row's own rounding": (1, 66),
    "BFGS steps too short to change z": (1, 34),
    "a line search across a narrow piece": (1, 22),
    "a violation that is dear to reduce": (0, 36),
    "a warm start that shrinks toward an optimum of zero": (10, 56),
}


@pytest.mark.parametrize(("seed", "index"), CASES.values(), ids=CASES)
@pytest.mark.long
def test_random_plants(seed, index):
    assert_all_right(*next(islice(random_cases(seed), index, None)))


@pytest.mark.parametrize(("seed", "index"), [(10, 7), (10, 104), (12, 23)])
@pytest.mark.long
def test_asm_finds_the_least_violation_where_the_last_of_it_is_very_dear(seed, index):
    problem, scenarios = next(islice(random_cases(seed), index, None))
    with connect(problem, "host") as link:
        verdicts = [fly_on(link, problem, flight, Settings("asm")).verdict for flight in scenarios]
    assert any(verdict.counts["relaxed"] for verdict in verdicts)
    assert [verdict.describe() for verdict in verdicts if not verdict.passed] == []


@pytest.mark.long
def test_climbs_of_kilometres_from_far_outside_the_pitch_limit():
    problem, rng = citation(10), np.random.default_rng(0)
    state, reference = np.array([0.5, 1.5, 1, 1000]), np.array([0, 5000, 0])
    flights = [scenario(problem, rng, state, reference, 40, gust=0.3) for _ in range(20)]
    with connect(problem, "host") as link:
        for solver in SOLVERS:
            for flight in flights:
                verdict = fly_on(link, problem, flight, Settings(solver)).verdict
                assert verdict.passed and not verdict.capped, f"{solver}: {verdict.describe()}"
