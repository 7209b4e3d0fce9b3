"""Each controller feature with each solver, against the float64 reference."""

from functools import cache

import numpy as np
import pytest

from flights.harness import (
    assert_optimum_at_every_step,
    assert_right,
    binding,
    each_solver,
    fly_all,
)
from flights.plants import CARTS, example, varied
from rpmpc.spec import from_dict
from sweeps import sweep

PUSH = {"model.E": [0, 1, 0, -0.5], "model.F": [0.1, 0]}

# What changes in the spec, and the limits that must then bind.
FEATURES = {
    "none": ({}, {"input", "slew"}),
    "state limits": ({"state.1.min": -0.6, "state.1.max": 0.5, "state.3.max": 0.7}, {"v1", "v2"}),
    "output limits": (
        {"output.0.min": -0.7, "output.0.max": 0.9, "output.1.min": -0.3},
        {"left", "right"},
    ),
    "one-sided and free inputs": (
        {"input.0.min": None, "input.0.max": 1.5, "input.1.min": None, "input.1.max": None},
        {"input"},
    ),
    "polytopic rows": (
        {
            "limit": [
                {"name": "gap", "state": {"p1": 1, "p2": -1}, "min": -1.5, "max": 1.2},
                {"name": "power", "state": {"v1": 0.5}, "input": [1, 1], "max": 1.2},
            ]
        },
        {"gap", "power"},
    ),
    "soft limits": (
        {"output.0.max": 0.8, "output.0.soft_weight": 5, "state.3.max": 0.6}
        | {"state.3.min": -0.4, "state.3.soft_weight": 1e4},
        {"left", "v2"},
    ),
    "full weights": (
        {"input.0.move_weight": None, "input.1.move_weight": None}
        | {"controller.output_weight": [[2, 0.7], [0.7, 1]]}
        | {"controller.move_weight": [[0.1, -0.04], [-0.04, 0.05]]}
        | {"controller.input_weight": [[0.02, 0.01], [0.01, 0.03]]},
        {"input"},
    ),
    "input weight alone": ({"input.1.move_weight": 0, "input.1.weight": 0.02}, {"input"}),
    "given terminal cost": ({"controller.terminal_weight": np.diag([30, 10, 30, 10])}, {"input"}),
    "Riccati terminal cost": (
        {"controller.terminal_weight": "riccati", "controller.horizon": 2},
        {"input"},
    ),
    "control horizon": ({"controller.control_horizon": 2, "state.1.max": 0.5}, {"v1"}),
    "move blocking": ({"controller.blocking": [1, 2, 5], "state.1.max": 0.5}, {"v1"}),
    "preview": ({"controller.preview": 5}, {"input"}),
    "measured disturbance": (
        PUSH | {"scenario.disturbance.d1": [[10, 0.4], [40, -0.5]], "output.0.max": 0.9},
        {"left"},
    ),
    "operating point": (
        PUSH
        | {"state.0.operating_point": 0.4, "state.2.operating_point": -0.3}
        | {"input.0.operating_point": 0.75, "input.1.operating_point": -0.5}
        | {"disturbance": [{"name": "wind", "operating_point": 3}], "output.0.max": 0.9},
        {"input", "left"},
    ),
    "observer and noise": (
        PUSH
        | {"observer": {}, "scenario.noise": [0.01, 0.01], "scenario.disturbance.d1": [[20, 0.4]]}
        | {"model.D": [[0.05, 0], [0, 0]], "state.0.operating_point": 0.2, "state.1.max": 0.5},
        {"v1"},
    ),
}


@cache
def flown(feature):
    return fly_all(from_dict(varied(CARTS, FEATURES[feature][0])))


@each_solver
@pytest.mark.parametrize("feature", sweep(FEATURES, 6))
def test_matches_the_reference(feature, solver):
    result = flown(feature)[solver]
    assert_optimum_at_every_step(result)
    assert binding(result) >= FEATURES[feature][1]
    if feature != "none":
        assert np.abs(result.inputs - flown("none")[solver].inputs).max() > 0.05


STEADY = {"scenario.steps": 300, "scenario.reference": {"left": 0.6, "right": -0.4}}
SURPRISES = {
    "gust": {"scenario.gust": {"f1": [[20, 0.3]], "f2": [[40, -0.2]]}},
    "weak inputs": {"scenario.plant.B": 0.9 * np.array(CARTS["model"]["B"])},
    "stiff springs": {"scenario.plant.A": np.array(CARTS["model"]["A"]) * [1.1, 1, 1.1, 1]},
}


@pytest.mark.parametrize("surprise", sweep(SURPRISES, 1))
def test_an_observer_leaves_no_offset(surprise):
    spec = varied(CARTS, STEADY | SURPRISES[surprise])
    for result in fly_all(from_dict(spec)).values():
        assert np.abs(result.outputs[-1] - [0.6, -0.4]).max() > 5e-3
    for result in fly_all(from_dict(spec | {"observer": {}})).values():
        assert_right(result)
        assert np.abs(result.outputs[-20:] - [0.6, -0.4]).max() < 1e-4


def test_the_citation_levels_off_in_an_updraught_with_a_weak_elevator():
    calm = {"scenario.noise": None, "scenario.steps": 300}
    for result in fly_all(from_dict(varied(example("citation_gust"), calm))).values():
        assert_right(result)
        assert result["y.altitude"][-20:] == pytest.approx(200, abs=0.01)
