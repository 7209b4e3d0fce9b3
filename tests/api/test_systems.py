import subprocess
import sys

import control
import numpy as np
import pytest
from scipy import signal

import rpmpc

A, B, C, D = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]], [[0]]
HELD = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]]), C, D  # at 0.1 s, by hand


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (HELD, {"sample_time": 0.1}),
        ((A, [0, 1], [1, 0]), {"sample_time": 0.1, "continuous": True}),
        (signal.StateSpace(A, B, C, D), {"sample_time": 0.1}),
        (signal.StateSpace(*HELD, dt=0.1), {}),
        (signal.dlti(*HELD), {"sample_time": 0.1}),
        (control.ss(A, B, C, D), {"sample_time": 0.1}),
        (control.ss(*HELD, 0.1), {"sample_time": 0.1}),
        (control.ss(*HELD, True), {"sample_time": 0.1}),
        (control.ss(A, B, C, D, None), {"sample_time": 0.1, "continuous": True}),
    ],
)
def test_every_form_of_one_system_gives_one_problem(system, options):
    problem = rpmpc.from_system(system, horizon=5, **options).problem
    for key, expected in zip("ABCD", HELD, strict=True):
        assert getattr(problem, key) == pytest.approx(np.array(expected))
    assert problem.sample_time == 0.1
    assert [x.name for x in problem.states + problem.inputs] == ["x1", "x2", "u1"]


@pytest.mark.parametrize("lag", [signal.lti([3], [1, 1]), control.tf([3], [1, 1])])
def test_a_transfer_function(lag):
    p = rpmpc.from_system(lag, sample_time=0.5, horizon=5).problem
    assert (p.C @ p.B).item() == pytest.approx(3 * (1 - np.exp(-0.5)))


def test_labels_become_names_and_the_last_inputs_disturbances():
    tank = control.ss(0.9, [[1, 2]], 1, [[0, 3]], 1.0, inputs=["pump", "rain"], outputs="level")
    p = rpmpc.from_system(tank, horizon=3, inputs=[{"max": 4}], disturbances=[{}]).problem
    assert [x.name for x in p.inputs + p.disturbances + p.outputs] == ["pump", "rain", "level"]
    assert [m.item() for m in (p.B, p.E, p.D, p.F, p.u_max)] == [1, 2, 0, 3, 4]


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (HELD, {}, "no sample time"),
        (np.eye(2), {}, "ndarray is not a linear system"),
        (control.ss(*HELD, 0.1), {"sample_time": 0.2}, "sample time is 0.1 s"),
        (control.ss(*HELD, 0.1), {"continuous": True}, "The system is discrete"),
        (control.ss(*HELD, 0.1), {"inputs": {"max": 1}}, "a dict for each input"),
        (control.ss(*HELD, 0.1), {"inputs": [{"maximum": 1}]}, r"input\[1\].maximum"),
        (control.ss(*HELD, 0.1), {"disturbances": [{}]}, "leaves no input"),
        (control.tf([1, 1], [1]), {"sample_time": 1}, "no state-space form"),
    ],
)
def test_a_fault_is_named(system, options, message):
    with pytest.raises(rpmpc.RpmpcError, match=message):
        rpmpc.from_system(system, horizon=5, **options)


def test_every_public_name_exists_and_is_described():
    assert all(getattr(rpmpc, name).__doc__ for name in rpmpc.__all__)
    assert not hasattr(rpmpc, "simulat")


def test_importing_the_package_imports_nothing_heavy():
    code = "import rpmpc, sys; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
