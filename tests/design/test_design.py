"""The design, in float64, against the independent reference."""

import numpy as np
import pytest

from loop.problems import afti, citation, plain, random_problem, random_step
from rpmpc.errors import RpmpcError
from rpmpc.kinds.linear.design import design
from rpmpc.kinds.linear.reference.nearest import Nearest
from rpmpc.kinds.linear.reference.optimum import Reference


def parameters(tables, state, previous, references, disturbances):
    ordered = np.concatenate([state, previous, disturbances, np.ravel(references)])
    return ordered - tables.origin[: len(ordered)]


@pytest.mark.parametrize("seed", range(30))
def test_the_tables_describe_the_problem(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng)
    tables, reference = design(problem), Reference(problem)
    nu, solved = len(problem.inputs), 0
    for _ in range(20):
        step = random_step(rng, problem)
        optimum = reference.solve(*step)
        if not optimum.feasible:
            continue
        both = tables.bias + tables.gain @ parameters(tables, *step)
        offset = tables.centre + tables.reach @ both[: tables.features]
        z = Nearest(tables.matrix).carefully(tables.lower - offset, tables.upper - offset)
        chosen = both[tables.features :] + tables.condensed.first @ z[:nu]
        np.testing.assert_allclose(chosen, optimum.input, atol=1e-6)
        solved += 1
    assert solved


@pytest.mark.parametrize("seed", range(30))
def test_no_limit_binds_inside_the_screen(seed):
    tables = design(random_problem(np.random.default_rng(seed)))
    # A row's furthest excursion over the unit ball is the length of its row of `reach`.
    excursion = np.linalg.norm(tables.reach, axis=1)
    room = np.minimum(tables.upper - tables.centre, tables.centre - tables.lower)
    assert tables.radius == 0 or np.all(excursion * 1.001 <= room)


def test_the_screen_is_not_empty_for_the_citation():
    assert design(citation(10)).radius == 1


def test_rows_are_causal_and_of_unit_length():
    tables = design(afti(40))
    np.testing.assert_allclose(np.linalg.norm(tables.matrix, axis=1), 1)
    for row in tables.condensed.rows:
        assert row.width <= 2 * (row.stage + 1)


def test_an_input_that_costs_nothing_and_does_nothing_is_refused():
    problem = plain([[0.5]], [[1.0, 0.0]], [[1.0]], 5, 1.0, R=np.zeros((2, 2)))
    with pytest.raises(RpmpcError, match=r"does not determine the input 'u1'"):
        design(problem)


def test_a_problem_too_big_for_any_chip_is_refused_with_its_size():
    with pytest.raises(RpmpcError, match=r"need [\d,]+ bytes of RAM.*Reduce the horizon"):
        design(citation(1001))
