"""The controller that a user's simulator steps."""

import gc
import subprocess
import sys

import numpy as np
import psutil
import pytest

import rpmpc
from flights.test_plan import EVERYTHING
from processes import eventually, is_alive

pytestmark = pytest.mark.filterwarnings("ignore::rpmpc.kinds.DesignWarning")
STATES = [signal.name for signal in rpmpc.load("citation").problem.states]


@pytest.fixture(scope="module")
def citation():
    with rpmpc.Controller("citation", target="host") as controller:
        yield controller


def children():
    return {child.pid for child in psutil.Process().children(recursive=True)}


def test_it_gives_the_inputs_of_a_flight_by_array_and_by_name(citation):
    run = rpmpc.simulate("citation", target="host", reference={"altitude": 400}, steps=12)
    citation.reset()
    assert np.array_equal([citation.step(x, [0, 400, 0]) for x in run.states], run.inputs)
    citation.reset()
    for k, x in enumerate(run.states):
        named = dict(zip(STATES[::-1], x[::-1], strict=True))
        assert citation.step(named, None if k else {"altitude": 400}) == run.inputs[k]
    assert citation.last.status == "optimal"


def test_previews_move_up_at_each_step():
    spec = rpmpc.from_dict(EVERYTHING)
    series = {"left": [0, 0, 0.5, 1], "right": 0.2, "f2": [0, 0.3]}
    wind = {"wind": [0, 0.2, 0.4]}
    run = rpmpc.simulate(spec, target="host", reference=series, disturbance=wind, steps=8)
    with rpmpc.Controller(spec, target="host") as controller:
        chosen = [controller.step(run.sent.measured[0], series, wind)]
        chosen += map(controller.step, run.sent.measured[1:])
        controller.step([np.nan, 0], keep_plan=True)
        coasted = controller.plan().estimate
    assert np.array_equal(chosen, run.inputs)
    assert np.abs(coasted[:4] - run.plan(7).states[1]).max() < 1e-6


def test_it_moves_from_the_input_that_is_said_to_act(citation):
    citation.reset()
    citation.set_input({"elevator": 0.25})
    assert citation.step(np.zeros(4), {"altitude": 400}) == pytest.approx(0.25 - 0.262, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (([0, 0, 0],), r"shape \(3,\), but needs a column for each measurement"),
        (({"pitch": 0},), "lacks .*'altitude'"),
        (("level",), "not an array of numbers"),
        ((np.zeros((2, 4)),), "2 values .* Give one"),
        ((np.zeros(4), {"altitud": 1}), "no output named 'altitud'"),
        ((np.zeros(4), None, [1.0]), "there are none"),
    ],
)
def test_wrong_signals_are_refused(citation, arguments, complaint):
    with pytest.raises(rpmpc.RpmpcError, match=complaint):
        citation.step(*arguments)


def test_no_plan_is_stale(citation):
    citation.step(np.zeros(4), keep_plan=True)
    citation.step(np.zeros(4))
    with pytest.raises(rpmpc.RpmpcError, match="keep_plan=True"):
        citation.plan()


def test_no_process_is_left():
    before = children()
    with pytest.raises(ZeroDivisionError), rpmpc.Controller("citation", target="host") as closed:
        assert children() > before
        _ = 1 / 0
    with pytest.raises(rpmpc.RpmpcError, match="is closed"):
        closed.step(np.zeros(4))
    with pytest.raises(rpmpc.RpmpcError, match="no input named"):
        rpmpc.Controller("citation", target="host", initial_input={"rudder": 0})
    rpmpc.Controller("citation", target="host")
    gc.collect()
    assert children() == before


@pytest.mark.long
@pytest.mark.parametrize("ending", ["pass", "os._exit(0)"])
def test_none_outlives_python(ending):
    program = (
        "import os, psutil, rpmpc; kept = rpmpc.Controller('citation', target='host');"
        f"print(*(x.pid for x in psutil.Process().children(True)), flush=True); {ending}"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert done.stdout.split()
    assert eventually(lambda: not any(map(is_alive, done.stdout.split())))
