from functools import partial

import numpy as np
import pytest

import rpmpc

TANK = rpmpc.from_system(
    ([[0.9, 0], [0.1, 0.8]], [[1, 0.5], [0, 0]]),
    sample_time=2.0,
    horizon=4,
    states=[{"name": "upper"}, {"name": "lower"}],
    inputs=[{"name": "pump", "min": -1, "max": 1}],
    disturbances=[{"name": "rain"}],
    controller={"preview": 2},
    scenario={"steps": 12, "reference": {"upper": [[0, 1], [6, 3]], "lower": 0.5}},
)
simulate = partial(rpmpc.simulate, TANK, target="host")


def test_arrays_come_back_in_their_shapes():
    result = simulate(solver="ipm")
    assert result.verdict.passed
    assert result.time.tolist() == list(range(0, 24, 2))
    assert result.states.shape == result.outputs.shape == result.references.shape == (12, 2)
    assert result.inputs.shape == result.verdict.optimal_inputs.shape == (12, 1)
    assert result.status.shape == result.iterations.shape == result.cost.shape == (12,)
    assert repr(result) == "<Result of plant: 12 steps with ipm on host, passed>"


def test_fewer_steps_are_the_start_of_the_flight_and_more_hold_its_end():
    whole, short, long = simulate(), simulate(steps=5), simulate(steps=20)
    assert np.array_equal(short.inputs, whole.inputs[:5])
    assert np.array_equal(long.inputs[:12], whole.inputs)
    assert long.references[-1].tolist() == [3, 0.5]


def test_a_scenario_by_name_or_as_arrays():
    named = simulate(
        initial_state={"lower": 2},
        initial_input={"pump": 0.5},
        reference={"upper": [1, 2, 3]},
        disturbance={"rain": 0.2},
        gust={"pump": [0, 0.1]},
    )
    arrays = simulate(
        initial_state=np.array([[0], [2]]),
        initial_input=0.5,
        reference=[[1, 0.5], [2, 0.5], [3, 0.5]],
        disturbance=0.2,
        gust=[0, 0.1, 0.1],
    )
    assert np.array_equal(named.inputs, arrays.inputs)
    assert named.references.tolist() == [[1, 0.5], [2, 0.5], [3, 0.5]]
    (x, _), u = named.states[1], named["u.pump"][1]
    assert named["x.upper"][2] == pytest.approx(0.9 * x + u + 0.1 + 0.5 * 0.2)
    assert TANK.scenario.references[1].tolist() == [1, 0.5]
    assert not TANK.scenario.initial_state.any()


def test_a_function_stands_in_for_the_plant():
    result = simulate(plant=lambda t, x, u, d: [np.tanh(x[0]) + u[0], t])
    assert result.verdict.passed
    assert result["x.upper"][1:] == pytest.approx(
        (np.tanh(result["x.upper"]) + result["u.pump"])[:-1]
    )
    assert result["x.lower"][1:] == pytest.approx(result.time[:-1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": {"uper": 1}}, "Did you mean 'upper'"),
        ({"reference": np.ones((2, 5))}, r"shape \(2, 5\), but needs a column for each output"),
        ({"reference": {"upper": np.ones((2, 2))}}, "a value a step"),
        ({"reference": [np.nan, 1]}, "NaN"),
        ({"reference": "high"}, "not an array of numbers"),
        ({"initial_state": {"upper": [1, 2]}}, "2 values for one signal"),
        ({"initial_input": 3}, "outside the range"),
        ({"steps": 0}, "steps is 0"),
        ({"steps": 2.5}, "steps is 2.5"),
        ({"solver": "osqp"}, "no solver 'osqp'"),
        ({"plant": np.eye(2)}, "not a function"),
    ],
)
def test_a_fault_is_named(options, message):
    with pytest.raises(rpmpc.RpmpcError, match=message):
        simulate(**options)


def test_the_library_is_written_with_the_chosen_solver(tmp_path):
    paths = rpmpc.export_library(TANK, str(tmp_path), solver="ipm")
    source = "".join(path.read_text(encoding="utf-8") for path in paths)
    assert "rpmpc_ipm" in source
    assert "rpmpc_penalty_solve" not in source
