"""Where float32 is too coarse for a signal, the design says so, and the step is still right."""

import pytest

import rpmpc
from rpmpc.kinds import DesignWarning


def slider(position, span):
    """A heavy cart with a limit on its position, which the input barely affects at first."""
    return {
        "model": {
            "sample_time": 0.002,
            "continuous": True,
            "A": [[0, 1], [0, 0]],
            "B": [[0], [1]],
            "C": [[1, 0]],
        },
        "controller": {"horizon": 6},
        "input": [{"name": "force", "min": -1, "max": 1, "move_weight": 1e-6}],
        "output": [{"name": "position", "min": -span, "max": span}],
        "scenario": {
            "steps": 30,
            "initial_state": [position, 0],
            "reference": {"position": 2 * span},
        },
    }


def tank(level):
    return {
        "model": {"sample_time": 1.0, "A": [[1.0]], "B": [[0.1]], "C": [[1.0]]},
        "controller": {"horizon": 5},
        "state": [{"name": "pressure"}],
        "input": [{"name": "valve", "min": -1, "max": 1, "move_weight": 0.01}],
        "output": [{"name": "gauge"}],
        "scenario": {"steps": 20, "initial_state": [level], "reference": {"gauge": level + 0.3}},
    }


def test_a_signal_too_large_for_its_effect_is_named():
    with pytest.warns(DesignWarning) as caught:
        result = rpmpc.simulate(rpmpc.from_dict(tank(101325.0)), target="host")
    assert any("'pressure' reaches 101325" in str(warning.message) for warning in caught)
    assert set(result.status) == {"optimal"} and result.verdict.passed


def test_the_same_plant_near_zero_is_optimal():
    result = rpmpc.simulate(rpmpc.from_dict(tank(1.0)), target="host")
    assert set(result.status) == {"optimal"} and result.verdict.passed


def test_a_limit_that_the_input_barely_affects_is_solved():
    result = rpmpc.simulate(rpmpc.from_dict(slider(0.09995, 0.1)), target="host")
    assert set(result.status) <= {"optimal", "relaxed"}
    assert result.verdict.passed and result.verdict.errors.max() <= 2e-4
