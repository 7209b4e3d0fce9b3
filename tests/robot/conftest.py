"""Running tasks in this process, which spares a start of Python each, and reading the results."""

import signal
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from robot.api import ExecutionResult

from rpmpc.init import start_project
from rpmpc.tasks import main


@dataclass
class Outcome:
    code: int
    out: str
    err: str
    folder: Path

    @property
    def tests(self):
        return {t.name: t for t in ExecutionResult(self.folder / "output.xml").suite.all_tests}

    def named(self, status):
        return [name for name, test in self.tests.items() if test.status == status]


@pytest.fixture(autouse=True)
def surroundings(tmp_path, monkeypatch):
    """An empty folder, Unicorn, and no board but those that a test sets up."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RPMPC_TARGET", "unicorn")
    monkeypatch.delenv("RPMPC_REQUIRE_BASELINE", raising=False)
    monkeypatch.delenv("RPMPC_STLINK_DRIVE", raising=False)
    monkeypatch.setattr("rpmpc.targets.stlink.list_ports.comports", list)
    monkeypatch.setattr("rpmpc.targets.drive.MOUNT_FOLDERS", ())


@pytest.fixture
def plots():
    """Asking for this turns the plots on. They take longer than most tests."""


@pytest.fixture
def rpmpc(request, tmp_path, capfd, monkeypatch):
    if "plots" not in request.fixturenames:
        monkeypatch.setattr("rpmpc.suites.scenarios.picture", lambda _: "")

    def run(*words):
        words = [str(word) for word in words]
        handler, code = signal.getsignal(signal.SIGTERM), 0
        try:
            main(["rpmpc", *words])
        except SystemExit as ending:
            code = ending.code
        finally:
            signal.signal(signal.SIGTERM, handler)
        folder = words[words.index("--out") + 1] if "--out" in words else f"runs/{words[0]}"
        return Outcome(code, *capfd.readouterr(), tmp_path / folder)

    return run


@pytest.fixture
def programs():
    """The folder of `rpmpc`, `robot` and the other commands."""
    return Path(sys.executable).parent


@pytest.fixture
def cart(tmp_path):
    """The spec of a new project."""
    start_project(tmp_path)
    return tmp_path / "spec.toml"


@pytest.fixture
def suite(tmp_path):
    """Writes a suite from tests' names and their steps."""

    def write(tests):
        cases = "".join(
            f"{name}\n    " + "\n    ".join(body) + "\n" for name, body in tests.items()
        )
        path = tmp_path / "own.robot"
        path.write_text(f"*** Settings ***\nLibrary    rpmpc.keywords\n*** Test Cases ***\n{cases}")
        return path

    return write
