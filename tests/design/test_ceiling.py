"""The ceiling holds for the worst stretch that the solvers can be driven to."""

from dataclasses import replace

import numpy as np
import pytest

from rpmpc.common.constants import SOLVERS, Settings
from rpmpc.connection import connect
from rpmpc.errors import RpmpcError
from rpmpc.kinds import check_budget, kind_of, least_budget
from rpmpc.kinds.linear.ceiling import ceiling
from rpmpc.loop.flight import fly
from rpmpc.spec import load


@pytest.fixture(scope="module", params=[("citation", None), ("citation_gust", "zig")])
def harsh(request):
    """Flies with every variable at a limit, from states that break the limits."""
    name, compiler = request.param
    spec, rng = load(name), np.random.default_rng(0)
    references = np.repeat(rng.uniform(-1, 1, (6, 1)), 4, axis=0) * spec.scenario.references.max(0)
    scenario = replace(spec.scenario, steps=24, references=20 * references)
    kicks = (
        rng.normal(size=(24, len(spec.problem.measurements))) * (np.arange(24) % 3 == 0)[:, None]
    )
    with connect(spec.problem, "unicorn", compiler=compiler) as link:

        def flight(settings):
            return fly(
                link.device, spec.problem, scenario, settings, hook=lambda k, y: y + kicks[k]
            )

        yield spec.problem, flight


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("cap", [1, 2, 5, 0])
@pytest.mark.long
def test_no_step_passes_the_ceiling(harsh, solver, cap):
    problem, flight = harsh
    run, bound = flight(Settings(solver, cap)), ceiling(problem, Settings(solver, cap))
    assert 0 < run.iterations.max() <= bound.iterations
    assert run.cost.max() <= bound.step


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.long
def test_any_budget_from_the_least_up_is_kept(harsh, solver):
    problem, flight = harsh
    bound = ceiling(problem, Settings(solver))
    stopped = 0
    for reserves in (0, 0.1, 0.3, 0.6, 1, 2):
        budget = least_budget(problem, Settings(solver)) + int(reserves * bound.reserve)
        run = flight(Settings(solver, budget=budget))
        assert run.cost.max() <= budget
        # A step that needed no iteration may still lack the time to bound its error.
        idle = (run.status == "budget") & (run.iterations == 0)
        assert np.all(kind_of(problem).answers(run, 2e-4).errors[idle] <= 2e-4)
        stopped += np.sum((run.status == "budget") & (run.iterations > 0))
    assert stopped


def test_a_budget_below_the_least_is_refused():
    with pytest.raises(
        RpmpcError, match=r"budget of 100 allows no iteration.* would work is [\d,]+"
    ):
        check_budget(load("citation").problem, Settings(budget=100))
