"""Plants on which float32 alone goes wrong, and limits as people write them."""

import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

import rpmpc
from flights.harness import assert_optimum_at_every_step, fly_all
from flights.plants import example, varied
from rpmpc.toolchain import host_compiler
from sweeps import sweep

pytestmark = pytest.mark.filterwarnings("ignore::rpmpc.kinds.DesignWarning")

CART = {
    "model": {"sample_time": 0.1, "A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1], "C": [1, 0]},
    "controller": {"horizon": 20},
    "state": [{"name": "position"}, {"name": "speed", "max": 1}],
    "input": [{"name": "force", "min": -1, "max": 1, "move_weight": 0.01}],
    "scenario": {"steps": 30, "reference": {"y1": 10}},
}


def document(name):
    return tomllib.loads((Path(__file__).parent / "specs" / f"{name}.toml").read_text("utf-8"))


def all_optimal(spec):
    results = fly_all(rpmpc.from_dict(spec))
    for result in results.values():
        assert_optimum_at_every_step(result)
        assert set(result.status) == {"optimal"}, result.settings.solver
    return results


@pytest.mark.parametrize("name", sweep(["cruise", "smoother", "servo"], 2))
def test_every_step_is_optimal(name):
    all_optimal(document(name))


@pytest.mark.long
def test_an_unstable_plant_that_saturates_throughout():
    for result in all_optimal(document("unstable")).values():
        assert result.inputs[0, 0] == pytest.approx(-0.29725, abs=1e-5)


@pytest.mark.long
def test_cruise_control_through_an_observer():
    all_optimal(varied(document("cruise"), {"observer": {}}))


@pytest.mark.parametrize("weight", sweep([1e8, 1e6], 1))
def test_a_stiff_soft_limit(weight):
    all_optimal(varied(document("soft_limit"), {"output.1.soft_weight": weight}))


@pytest.mark.parametrize("room", sweep([0, 1e-6, 1e-2], 1))
def test_an_input_with_little_or_no_range(room):
    value = 0.1  # which is no float32
    ends = {"min": value, "max": value + room}
    changes = {f"input.{i}.{key}": end for i in (1, 2) for key, end in ends.items()}
    for result in all_optimal(varied(document("pinned"), changes)).values():
        assert np.abs(result.inputs[:, 1:] - value).max() <= room + 1e-8


@pytest.mark.parametrize("far", [-1e3, -1e17, -1e300])
@pytest.mark.parametrize("where", ["state.1", "input.0"])
def test_a_bound_that_is_never_near_sets_no_scale(where, far):
    given, none = (rpmpc.from_dict(varied(CART, {f"{where}.min": x})) for x in (far, None))
    assert given.problem.limits[0].scale == none.problem.limits[0].scale == 1
    assert given.problem.u_scale == none.problem.u_scale


@pytest.mark.parametrize("far", sweep([-1e17, -1e3, -1e300], 1))
def test_a_bound_that_is_never_near_leaves_the_other_side_tight(far):
    for result in all_optimal(varied(CART, {"state.1.min": far})).values():
        assert result["x.speed"].max() == pytest.approx(1, abs=2e-4)


def test_an_ordinary_range_that_starts_at_the_operating_point_is_the_scale():
    spec = varied(CART, {"input.0.min": 0, "input.0.max": 2000, "state.1.min": 0})
    problem = rpmpc.from_dict(spec).problem
    assert (problem.u_scale[0], problem.limits[0].scale) == (2000, 1)


@pytest.mark.long
def test_nearly_dependent_rows_cost_no_rebuilds():
    start = [-0.4495284855365753, 0.3983766734600067, -0.7130939960479736, 497.04534912109375]
    scenario = {"steps": 1, "initial_state": start, "initial_input": [-0.23685041069984436]}
    spec = varied(example("citation"), {"controller.horizon": 20, "scenario": scenario})
    assert all_optimal(spec)["asm"].iterations[0] <= 40  # float64 takes 34


def test_the_exported_self_test_passes_where_rounding_a_state_moves_the_optimum(tmp_path):
    spec = rpmpc.from_dict(document("cruise"))
    rpmpc.export_library(spec, tmp_path)
    sources = [str(path) for path in tmp_path.glob("*.c")]
    subprocess.run([*host_compiler().command, *sources, "-o", tmp_path / "main"], check=True)
    assert subprocess.run([tmp_path / "main"], capture_output=True).returncode == 0
