"""Runs that are simultaneous, interrupted or bereft of their emulator leave nothing behind."""

import os
import signal
import tempfile

import pytest

from processes import Run

pytestmark = pytest.mark.posix

RENODE = pytest.param("renode", marks=pytest.mark.renode)


@pytest.fixture
def start(programs, suite):
    runs = []

    def start(target, steps):
        flight = ["Use Firmware  horizon=5", "Identify", "Use Firmware", "Log To Console  Flying"]
        path = suite({"Long": [*flight, f"Fly  steps={steps}"], "Next": ["Identify"]})
        folder = tempfile.TemporaryDirectory()
        command = [programs / "rpmpc", "robot", "--target", target, "--path", path]
        runs.append((Run(command, folder.name), folder))
        return runs[-1][0]

    yield start
    for run, folder in runs:
        with run.process:
            run.process.kill()
        folder.cleanup()


@pytest.mark.parametrize("target", ["unicorn", RENODE])
@pytest.mark.long
def test_two_runs_at_once(start, tmp_path, target):
    runs = [start(target, 50), start(target, 50)]
    assert [run.finish()[0] for run in runs] == [0, 0]
    assert len(list(tmp_path.glob("runs/*/log.html"))) == 2


@pytest.mark.parametrize(
    ("target", "sent"),
    [("host", signal.SIGTERM), pytest.param("renode", signal.SIGINT, marks=pytest.mark.renode)],
)
def test_an_interrupt_stops_the_run_and_keeps_its_log(start, tmp_path, target, sent):
    run = start(target, 100_000)
    run.await_flight()
    assert run.children and bool(run.terminals) == (target == "renode")
    os.killpg(run.process.pid, sent)
    code, said = run.finish()
    assert code == 130 and "Interrupted." in said
    assert (tmp_path / "runs/robot/log.html").exists()


@pytest.mark.parametrize("target", ["host", RENODE])
def test_a_killed_emulator_ends_the_run(start, tmp_path, target):
    run = start(target, 100_000)
    run.await_flight()
    for child in run.children:
        if "rpmpc-keeper" not in child.cmdline():
            child.kill()
    code, said = run.finish()
    assert code == 1 and "was killed by signal 9" in said.partition("error: ")[2]
    assert len(list(tmp_path.glob("runs/robot/failures/*/transcript.txt"))) == 1
