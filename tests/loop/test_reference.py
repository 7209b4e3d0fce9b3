from dataclasses import replace

import numpy as np
import pytest

from loop.problems import afti, citation, limit_output, plain, random_problem, random_step
from loop.uncondensed import Uncondensed
from rpmpc.kinds.base import Unsolved
from rpmpc.kinds.linear.reference.nearest import Nearest
from rpmpc.kinds.linear.reference.optimum import Reference


def climb(problem):
    """The Citation's flight: the arguments and the answer of each step."""
    reference, x, u, steps = Reference(problem), np.zeros(4), np.zeros(1), []
    for altitude in [40.0] * 30 + [400.0] * 50 + [0.0] * 40:
        step = x, u, np.array([0, altitude, 0])
        optimum = reference.solve(*step)
        steps.append((step, optimum))
        u = optimum.input
        x = problem.A @ x + problem.B @ u
    return steps


@pytest.mark.parametrize(
    ("horizon", "inputs"),
    [
        (5, [-0.187656, 0.074344, 0.081956]),
        (10, [-0.194810, 0.067190, 0.112874]),
        (50, [-0.194882, 0.067118, 0.113190]),
        (100, [-0.194882, 0.067118, 0.113190]),
    ],
)
def test_citation_starts_with_the_known_inputs(horizon, inputs):
    steps = climb(citation(horizon))
    assert [optimum.input[0] for _, optimum in steps[:3]] == pytest.approx(inputs, abs=6e-7)
    assert all(optimum.feasible for _, optimum in steps)


@pytest.mark.parametrize("horizon", [5, 10, 50])
@pytest.mark.parametrize("k", [31, 81])
def test_a_step_that_rounding_makes_infeasible_gives_the_limit_point(horizon, k):
    problem = citation(horizon)
    (x, u, r), exact = climb(problem)[k]
    reference, seen = Reference(problem), set()
    for error in (0, 1e-12, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6):
        for sign in (1, -1):
            optimum = reference.solve(x + sign * error * np.eye(4)[1], u, r)
            assert optimum.input == pytest.approx(exact.input, abs=2 * error + 1e-8)
            seen.add(optimum.feasible)
    assert seen == {True, False}


@pytest.mark.parametrize("seed", range(60))
def test_agrees_with_the_uncondensed_form(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng)
    step = random_step(rng, problem)
    optimum, other = Reference(problem).solve(*step), Uncondensed(problem, *step)
    assert optimum.violation == pytest.approx(other.least_violation(), abs=1e-7)
    assert optimum.input == pytest.approx(other.input(), abs=1e-5)


@pytest.mark.parametrize("state", [[0, 0, 0, 0], [10, 0.4, 5, 3], [0, 3, 20, 0]])
def test_an_unstable_plant_at_a_long_horizon(state):
    problem, step = afti(40), (np.array(state, dtype=float), np.zeros(2), np.array([0, 10.0]))
    optimum, other = Reference(problem).solve(*step), Uncondensed(problem, *step)
    assert optimum.violation == pytest.approx(other.least_violation(), abs=1e-6)
    assert optimum.input == pytest.approx(other.input(), abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_units_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    p = replace(random_problem(rng), terminal=None)
    X, U, Y = (10.0 ** rng.uniform(-6, 6, len(v)) for v in (p.x_op, p.u_op, p.y_op))
    cost = 10.0 ** rng.uniform(-8, 8)
    limits = [
        replace(x, x=x.x / X, u=x.u / U, soft_weight=x.soft_weight and x.soft_weight * cost)
        for x in p.limits
    ]
    wild = replace(
        p,
        **{name: X[:, None] * getattr(p, name) for name in ("E", "Bw")},
        **{name: Y[:, None] * getattr(p, name) for name in ("F", "Cw")},
        **{n: U * getattr(p, n) for n in ("u_op", "u_min", "u_max", "max_move", "u_scale")},
        A=X[:, None] * p.A / X,
        B=X[:, None] * p.B / U,
        C=Y[:, None] * p.C / X,
        D=Y[:, None] * p.D / U,
        Q=cost * p.Q / np.outer(Y, Y),
        R=cost * p.R / np.outer(U, U),
        W=cost * p.W / np.outer(U, U),
        x_op=X * p.x_op,
        y_op=Y * p.y_op,
        limits=tuple(limits),
    )
    x, u, r, d = random_step(rng, p)
    expected = Reference(p).solve(x, u, r, d)
    x[: len(X)] *= X
    optimum = Reference(wild).solve(x, U * u, Y * r, d)
    assert optimum.input / U == pytest.approx(expected.input, abs=1e-7)
    assert optimum.violation == pytest.approx(expected.violation, abs=1e-7)


def test_among_the_least_violations_the_cost_decides():
    """The first input cannot save its limit, and the second has nothing to do with it."""
    problem = plain(np.eye(2), np.eye(2), np.eye(2), horizon=1, bound=1.0)
    optimum = Reference(limit_output(problem, 0, 1.0)).solve([5, 0], [0, 0], [9, 0.5])
    assert optimum.input == pytest.approx([-1, 0.25])
    assert optimum.violation == pytest.approx((4 - 1) / 2)


def test_a_move_that_the_cost_cannot_see_does_not_upset_the_first():
    delayed = plain([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 4, 1.0, R=np.zeros((1, 1)))
    assert Reference(delayed).solve([0, 0], [0], [0.5]).input == pytest.approx([0.5])


def test_the_fallback_gives_the_same_answers(monkeypatch):
    expected = [optimum.input for _, optimum in climb(citation(10))]
    monkeypatch.setattr(Nearest, "quickly", lambda *_: None)
    inputs = [optimum.input for _, optimum in climb(citation(10))]
    assert np.array(inputs) == pytest.approx(np.array(expected), abs=1e-8)


def test_a_wrong_answer_from_a_solver_is_never_returned(monkeypatch):
    checked = Nearest._checked
    monkeypatch.setattr(Nearest, "_checked", lambda s, v, *rest: checked(s, 1.0001 * v, *rest))
    with pytest.raises(Unsolved):
        Reference(citation(10)).solve(np.zeros(4), [0], [0, 400, 0])


def test_an_answer_does_not_depend_on_earlier_steps():
    rng = np.random.default_rng(3)
    problem = random_problem(rng)
    steps, reference = [random_step(rng, problem) for _ in range(30)], Reference(problem)
    forward = [reference.solve(*step).input for step in steps]
    backward = [reference.solve(*step).input for step in reversed(steps)]
    assert np.array_equal(forward, backward[::-1])
