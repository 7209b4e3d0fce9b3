"""Each solver on QPs whose answer is known, through the protocol."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest

from qp import random_qps
from rpmpc import spec
from rpmpc.common.constants import SOLVERS, Settings
from rpmpc.connection import connect
from rpmpc.errors import RpmpcError
from rpmpc.qp import QP, qptest, read, solve

PROBLEM = spec.load(None).problem
SEEDS = range(int(os.environ.get("RPMPC_RANDOM_QPS", "6")))
FLAT = np.zeros((2, 2))
HILBERT = 1 / (1 + np.add.outer(np.arange(8), np.arange(8)))

# Each with its optimum, worked out by hand, or its status.
AWKWARD = {
    "nothing": (QP([[0]], [0]), 0),
    "feasibility": (QP(FLAT, [0, 0], [[1, 2], [3, 1]], [4, 7], lower=[4, 7]), 0),
    "origin": (QP(np.eye(2), [1, 2], [[1, 1], [1, 3]], lower=0, constant=5), 5),
    "maximise": (QP([[-2]], [2], x_max=0.5, constant=1, maximise=True), 1.75),
    "tiny curvature": (QP(np.diag([1, 1e-12]), [1, 1e-6]), -1),
    "big M": (QP(np.diag([0, 1, 1]), [1e7, -5, -5], [[-1, 1, 1]], [4], x_min=0), -16),
    "far box": (QP(FLAT, [1, -1], x_min=-1e9, x_max=1e9), -2e9),
    "far and faint": (QP(np.diag([1e4, 0]), [1e4, -1e-6], x_min=[-5, 0], x_max=[5, 1e8]), -5100),
    "thin wedge": (QP(FLAT, [-1, 0], [[1e-4, 1], [1e-4, -1]], [1, 1]), -1e4),
    "far wedge": (QP(np.eye(2), [0, 0], [[-1e-4, 1], [-1e-4, -1]], [-1, -1]), 5e7),
    "constant cancels": (QP([[2, 2], [2, 2]], [-200.2, -200.2], constant=100.1**2), 0),
    "huge": (QP(1e20 * np.eye(2), [1e20, 0], [[1e15, 1e15]], [-2e15]), -2.5e19),
    "hilbert": (QP(HILBERT, -HILBERT.sum(1)), -HILBERT.sum() / 2),
    "zero row, rounded": (QP([[1]], [1], [[0]], [-1e-17]), -0.5),
    "zero row": (QP([[1]], [1], [[0]], [-1]), "infeasible"),
    "crossed": (QP([[1]], [1], [[2]], [1], x_min=1), "infeasible"),
    "barely": (QP(np.eye(2), [0, 0], [[1, 1], [-1, -1]], [1, -1.00001]), "infeasible"),
    "with a ray": (
        QP(np.zeros((3, 3)), [0, 0, -1], [[1, 1, 0], [-1, -1, 0]], [1, -2]),
        "infeasible",
    ),
    "line": (QP([[0]], [1]), "unbounded"),
    "faint slope": (QP(np.diag([1, 0]), [1, -1e-7]), "unbounded"),
    "valley": (QP([[1, -1], [-1, 1]], [1, -0.999]), "unbounded"),
    "saddle": (QP([[1, 1.0001], [1.0001, 1]], [0, 0], x_min=-1, x_max=1), "nonconvex"),
    "faint saddle": (QP(np.diag([1, -1e-9]), [0, 0]), "nonconvex"),
    "product": (QP([[0, 1], [1, 0]], [0, 0]), "nonconvex"),
    # In float32 these are other problems, and the firmware rightly solves those.
    "lost limit": (
        QP(FLAT, [1, -1], [[1, -1]], lower=0.3, x_min=[1e6, 0], x_max=2e6),
        "inaccurate",
    ),
    "lost curvature": (QP([[1, -1], [-1, 1 + 1e-9]], [1, 0]), "inaccurate"),
}

# Published by Maros and Meszaros (1999), and found by DAQP in float64 for mpc_qpbenchmark.
PUBLIC = {
    "QPTEST": 4.371875,
    "HS21": -99.96,
    "HS35": 0.11111111,
    "HS76": -4.6818182,
    "HS118": 664.82045,
    "DUALC5": 427.23233,
    "DUAL4": 0.74609084,
    "HS51": 0,
    "ZECEVIC2": -4.125,
    "CVXQP1_S": 11590.718,
    "DPKLO1": 0.37009622,
    "LIPMWALK0": -2.3426584,
    "LIPMWALK1": -3.7267352,
    "LIPMWALK2": -2.5413772,
    "LIPMWALK3": -0.45894811,
    "LIPMWALK4": -0.4372917,
    "WHLIPBAL0": -45.680315,
    "WHLIPBAL1": -1072.4862,
    "WHLIPBAL2": -4445.1605,
    "WHLIPBAL3": -10764.349,
    "WHLIPBAL4": -16488.487,
}


@pytest.fixture(scope="module")
def host():
    with connect(PROBLEM, "host") as connection:
        yield connection.device


@pytest.fixture(scope="module")
def chip():
    with connect(PROBLEM, "unicorn") as connection:
        yield connection.device


def check(device, program, wanted, solvers=SOLVERS):
    for solver in solvers:
        found = solve(device, program, Settings(solver))
        assert found.status == (wanted if isinstance(wanted, str) else "optimal"), solver
        if found.status == "optimal":
            assert found.objective == pytest.approx(wanted, rel=1e-4, abs=1e-4), solver
            values = program.G @ found.x
            excess = np.maximum(values - program.w, program.lower - values)
            size = np.abs(program.G) @ np.abs(found.x)
            assert (excess <= 1e-5 * size + 1e-7 * size.max(initial=0) + 1e-9).all(), solver


@pytest.mark.parametrize("name", ["unicorn", pytest.param("renode", marks=pytest.mark.renode)])
def test_qptest_on_the_chip_from_any_start(name):
    starts = [None, [5, 1], [-1e6, 1e6], [1e30, -1e30]]
    with connect(PROBLEM, name) as connection:
        for solver, start in itertools.product(SOLVERS, starts):
            found = solve(connection.device, qptest(), Settings(solver), start)
            assert found.status == "optimal"
            assert found.objective == pytest.approx(4.371875, abs=1e-5)
            assert found.x == pytest.approx([0.7625, 0.475], abs=1e-5)


def test_the_penalty_method_really_starts_where_it_is_told(host):
    near, far = (solve(host, qptest(), Settings("rpm"), x) for x in ([0.7625, 0.475], [-1e6, 1e6]))
    assert near.iterations < far.iterations


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_problems(host, name):
    check(host, *AWKWARD[name])


@pytest.mark.parametrize("kind", random_qps.KINDS)
def test_random_problems(host, kind):
    for seed in SEEDS:
        check(host, *random_qps.solvable(kind, seed))
        check(host, random_qps.infeasible(kind, seed), "infeasible")


@pytest.mark.parametrize("kind", random_qps.STRUCTURES)
def test_structured_problems(host, kind):
    for seed in SEEDS:
        check(host, *random_qps.structured(kind, seed))


@pytest.mark.parametrize(
    ("draw", "kind", "seed"),
    [
        (random_qps.structured, "few_in_rows", 0),  # many variables share the cost alone
        (random_qps.structured, "nearly_parallel", 8),
        (random_qps.structured, "many_equalities", 3),  # rounding makes a sum of rows a new one
        (random_qps.solvable, "equalities", 25),
    ],
)
def test_the_chip_needs_no_second_opinion(chip, monkeypatch, draw, kind, seed):
    monkeypatch.setattr("rpmpc.qp.solution._is_accurate", lambda *_: True)
    check(chip, *draw(kind, seed), ["asm"])


def test_a_cap_holds_in_two_floats_too(host):
    program, _ = random_qps.structured("nearly_parallel", 8)
    cap = solve(host, program).iterations - 1
    capped = solve(host, program, Settings(max_iterations=cap))
    assert (capped.status, capped.iterations) == ("iteration_limit", cap)


def test_random_unbounded_problems(host):
    for seed in [*SEEDS, 32, 75, 99, 156, 211]:  # the last have rays that meet only small entries
        check(host, random_qps.unbounded(seed), "unbounded")


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("ill_conditioned", 34), ("singular", 32), ("nearly_linear", 137), ("sparse", 133)],
)
def test_problems_that_need_many_rounds(host, kind, seed):
    check(host, *random_qps.solvable(kind, seed))


@pytest.mark.parametrize("size", [(100, 300), (20, 1100)])
def test_the_largest_sizes_fit_the_chip(chip, host, size):
    program, optimum = random_qps.solvable("plain", 1, *size)
    free = np.isinf(program.lower) & np.isinf(program.w)
    program.w[free] = 1e3  # so that no row is dropped
    check(chip, program, optimum, ["asm"])
    check(host, program, optimum)


def test_a_long_solve_is_taken_neither_for_loss_nor_for_a_hang(chip):
    program, optimum = random_qps.solvable("plain", 0, 60, 180)
    device, retries = chip, chip.retries
    found = solve(device, program, Settings("rpm"))
    assert found.objective == pytest.approx(optimum, rel=1e-4)
    assert found.cost > device.identify().clock_hz * 0.25
    assert "busy" in device.transcript.text()
    assert solve(device, program, Settings("rpm")).cost == found.cost
    assert device.retries <= retries + 2


def test_a_problem_too_big_is_refused_with_the_bytes_needed(chip):
    with pytest.raises(
        RpmpcError, match=r"200 variables and 300 rows need [\d,]+ bytes.* are free"
    ):
        solve(chip, QP(np.eye(200), np.ones(200), np.ones((300, 200)), 1))
    with pytest.raises(RpmpcError, match=r"70,000 rows need over 560,008 bytes"):
        solve(chip, QP(FLAT, [1, 1], np.ones((70_000, 2)), 1))


def test_a_cap_or_a_budget_is_never_called_optimal(chip):
    program, _ = random_qps.solvable("plain", 0, 12, 30)
    for solver in SOLVERS:
        capped = solve(chip, program, Settings(solver, max_iterations=1))
        assert (capped.status, capped.iterations) == ("iteration_limit", 1)
        assert solve(chip, program, Settings(solver, budget=1000)).status == "budget"


def test_a_qp_leaves_the_controller_as_it_was(chip):
    def two_steps(between):
        chip.reset([0.2])
        chip.step([0] * 4, [0, 400, 0])
        between()
        step = chip.step([0] * 4, [0, 400, 0])
        return step.input[0], step.cost

    assert two_steps(lambda: solve(chip, qptest(), Settings("ipm"))) == two_steps(lambda: None)


@pytest.mark.skipif("RPMPC_QP_SETS" not in os.environ, reason="RPMPC_QP_SETS names no folder")
def test_public_problems(chip):
    files = [p for p in Path(os.environ["RPMPC_QP_SETS"]).rglob("*.*") if p.stem in PUBLIC]
    assert files
    for path in files:
        check(chip, read(path), PUBLIC[path.stem])
