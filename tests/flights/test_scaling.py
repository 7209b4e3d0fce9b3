"""Awkward units and awkward plants, with no tuning: each input within 2e-4 of its range."""

from functools import cache

import numpy as np
import pytest

from flights.harness import assert_optimum_at_every_step, binding, each_solver, fly_all
from flights.plants import CARTS, example, in_units, varied
from rpmpc.spec import from_dict

DEGREE, FOOT = 180 / np.pi, 1 / 0.3048
CITATION = example("citation")
IN_FEET = in_units(CITATION, [1, 1, 1, FOOT], [1], [1, FOOT, FOOT])

# A gas vessel: pressure in pascals about 3 bar, beside a few litres of liquid.
VESSEL = {
    "model": {
        "sample_time": 1.0,
        "continuous": True,
        "A": [[-0.05, 400], [-2e-7, -0.02]],
        "B": [[4e6, 9000], [0, 1]],
    },
    "controller": {"horizon": 15},
    "state": [
        {"name": "pressure", "unit": "Pa", "operating_point": 3e5, "max": 3.35e5},
        {"name": "volume", "unit": "l", "operating_point": 2, "min": 1.5},
    ],
    "input": [
        {"name": "gas", "operating_point": 1e-3, "min": 0, "max": 3e-3, "move_weight": 1e5},
        {"name": "feed", "operating_point": 0.1, "min": 0, "max": 0.3, "move_weight": 10},
    ],
    "output": [{"name": "pressure", "weight": 1e-8}, {"name": "volume", "weight": 4}],
    "scenario": {
        "steps": 90,
        "reference": {"pressure": [[0, 3.4e5], [45, 2.8e5]], "volume": [[10, 3], [60, 1.4]]},
    },
}

# A lag behind six samples of dead time.
DELAYED = {
    "model": {
        "sample_time": 1.0,
        "A": np.eye(7, k=1) + np.diag([0.9] + [0] * 6),
        "B": np.eye(7)[-1] * 0.2,
        "C": np.eye(7)[0],
    },
    "controller": {"horizon": 20},
    "input": [{"name": "u", "min": -1, "max": 1, "max_rate": 0.4, "move_weight": 0.1}],
    "output": [{"name": "y", "max": 1.4}],
    "scenario": {"steps": 80, "reference": {"y": [[0, 1.5], [40, -1]]}},
}

# An inverted pendulum on a cart; its unstable mode grows 60,000-fold over the horizon.
PENDULUM = {
    "model": {
        "sample_time": 0.05,
        "continuous": True,
        "A": [[0, 1, 0, 0], [0, -0.18, 2.67, 0], [0, 0, 0, 1], [0, -0.45, 31.2, 0]],
        "B": [0, 1.82, 0, 4.55],
        "C": [[1, 0, 0, 0], [0, 0, 1, 0]],
    },
    "controller": {"horizon": 40},
    "input": [{"name": "force", "min": -2, "max": 2, "move_weight": 0.01}],
    "output": [{"name": "position", "weight": 10}, {"name": "angle", "min": -0.12, "max": 0.12}],
    "scenario": {"steps": 100, "reference": {"position": [[0, 1.0], [60, 0.0]]}},
}

CRUISE = {
    "scenario.initial_state": [0, 0, 0, 35_000],
    "scenario.reference.altitude": IN_FEET["scenario"]["reference"]["altitude"] + [0, 35_000],
}

# The spec, and the limits that must bind.
CASES = {
    "degrees": (
        in_units(CITATION, [DEGREE] * 3 + [1], [DEGREE], [DEGREE, 1, 1]),
        {"slew", "pitch"},
    ),
    "feet at cruise": (varied(IN_FEET, CRUISE), {"slew", "pitch"}),
    "feet about a cruise operating point": (
        varied(IN_FEET, CRUISE | {"state.3.operating_point": 35_000}),
        {"slew", "pitch"},
    ),
    "pascals beside litres": (VESSEL, {"input", "pressure", "volume"}),
    "units twelve decades apart": (
        in_units(
            varied(CARTS, {"output.0.max": 0.9}), [1e6, 1e-3, 1e-6, 1], [1e-6, 1e6], [1e6, 1e-6]
        ),
        {"input", "left"},
    ),
    "input ranges that exclude zero": (
        varied(CARTS, {"input.0.min": 0.5, "input.1.max": -0.25}),
        {"input"},
    ),
    "an input range far from zero": (
        varied(CARTS, {"input.0.min": 298, "input.0.max": 302, "input.0.operating_point": 300}),
        {"input", "slew"},
    ),
    "dead time": (DELAYED, {"input", "slew", "y"}),
    "feedthrough": (
        varied(CARTS, {"model.D": [[0.3, 0], [-0.1, 0.2]], "output.0.max": 0.9}),
        {"left"},
    ),
    "AFTI-16 at N = 40": (
        varied(example("afti16"), {"controller": {"horizon": 40}, "scenario.steps": 70}),
        {"input", "angle_of_attack"},
    ),
    "pendulum at N = 40": (PENDULUM, {"input", "angle"}),
}


@cache
def flown(case):
    return fly_all(from_dict(CASES[case][0]))


@each_solver
@pytest.mark.parametrize("case", CASES)
@pytest.mark.long
def test_every_input_is_the_optimum(case, solver):
    result = flown(case)[solver]
    assert_optimum_at_every_step(result)
    assert binding(result) >= CASES[case][1]
    assert set(result.status) <= {"optimal", "relaxed"}


@each_solver
def test_degrees_fly_as_radians_do(solver):
    radians = flown("degrees")[solver]["u.elevator"][:3] / DEGREE
    assert radians == pytest.approx([-0.194810, 0.067190, 0.112874], abs=1e-4)
