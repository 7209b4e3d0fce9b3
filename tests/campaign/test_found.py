"""Steps on which a campaign or a search for the greatest error has caught a solver out."""

from dataclasses import replace
from pathlib import Path

import pytest

from flights.harness import assert_optimum_at_every_step, fly_all
from rpmpc.campaign.draw import draw
from rpmpc.campaign.probe import read_probe
from rpmpc.campaign.ranges import ranges_of
from rpmpc.spec import load


def fly_probe(example, name):
    spec = load(example)
    probe = read_probe(Path(__file__).parent / "probes" / f"{name}.json", spec.problem)
    return fly_all(replace(spec, scenario=probe.scenario(spec.problem)))


@pytest.mark.parametrize(
    ("example", "name"),
    [
        ("citation_gust", "far_warm_start"),
        ("quadrotor", "cycling_corrector"),
        ("citation_climb", "nearly_infeasible"),
        ("masses", "far_infeasible"),
    ],
)
@pytest.mark.long
def test_each_solver_reaches_the_optimum(example, name):
    results = fly_probe(example, name)
    for result in results.values():
        assert_optimum_at_every_step(result)
        assert set(result.status) <= {"optimal", "relaxed"}
    assert results["ipm"].iterations.max() < 50


@pytest.mark.parametrize("name", ["dependent_rows", "dependent_rows_small_forces"])
def test_an_optimum_that_float32_cannot_fix_is_not_called_optimal(name):
    for result in fly_probe("masses", name).values():
        assert "inaccurate" in result.status
        assert result.verdict.worst_error <= 2e-4
        assert result.verdict.errors.max() < 2e-3


@pytest.mark.parametrize(("seed", "run", "steps", "step"), [(1, 996, 80, 6), (5, 8700, 12, 4)])
def test_a_limit_that_only_a_weak_input_can_reach_is_not_called_optimal(seed, run, steps, step):
    spec = load("masses")
    scenario = draw(spec, replace(ranges_of(spec), steps=steps), seed, run)
    for result in fly_all(replace(spec, scenario=scenario)).values():
        assert result.verdict.worst_error <= 2e-4
        assert result.status[step] != "optimal"
        assert set(result.status[7:]) == {"optimal"}
