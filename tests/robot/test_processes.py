"""Runs that are simultaneous, interrupted or bereft of their emulator leave nothing behind."""

import os
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

RENODE = pytest.param("renode", marks=pytest.mark.renode)


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Run:
    """The task as a process, with a temporary folder of its own."""

    def __init__(self, command, temporary):
        self.temporary = Path(temporary)
        self.process = subprocess.Popen(
            command,
            env=os.environ | {"TMPDIR": temporary},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )
        self.children, self.terminals = [], []

    def await_flight(self):
        assert any("Flying" in line for line in self.process.stdout)
        self.children = psutil.Process(self.process.pid).children(recursive=True)
        ports = (path.resolve() for path in self.temporary.glob("*/uart"))
        self.terminals = [(port, port.stat().st_ctime_ns) for port in ports]

    def has_left_nothing(self):
        for child in self.children:
            with suppress(psutil.NoSuchProcess):
                if child.is_running() and child.status() != psutil.STATUS_ZOMBIE:
                    return False
        for port, made in self.terminals:  # another test may be given the same number
            with suppress(FileNotFoundError):
                if port.stat().st_ctime_ns == made:
                    return False
        return not any(self.temporary.iterdir())

    def finish(self):
        said = self.process.communicate(timeout=180)[0]
        wait_until(self.has_left_nothing, 20)
        assert "Traceback" not in said
        return self.process.returncode, said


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
