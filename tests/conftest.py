"""What all tests share: a build folder, the markers, and the record that `.ci/run` keeps."""

import faulthandler
import os
import signal
from pathlib import Path

import pytest

from rpmpc.targets.renode_install import find_renode


class Record:
    """A file of the tests that have passed. A later run with the same file runs all the others."""

    def __init__(self, path, writes):
        self.path, self.writes = Path(path).absolute(), writes

    def pytest_collection_modifyitems(self, config, items):
        passed = set(self.path.read_text("utf-8").splitlines() if self.path.exists() else ())
        config.hook.pytest_deselected(items=[item for item in items if item.nodeid in passed])
        items[:] = [item for item in items if item.nodeid not in passed]

    def pytest_runtest_logreport(self, report):
        if self.writes and report.when == "call" and report.passed:
            with self.path.open("a", encoding="utf-8") as file:
                print(report.nodeid, file=file)


def pytest_configure(config):
    if path := os.environ.get("RPMPC_TEST_RECORD"):
        config.pluginmanager.register(Record(path, writes=not hasattr(config, "workerinput")))
    # An ignored signal is inherited, as after `./inv test &` in a script, and a handler is not.
    # With this one, pytest stays as deaf as it was asked to be, and its children hear Ctrl-C.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda *_: None)


def pytest_sessionstart():
    if os.name == "nt":  # where Unicorn commits memory by catching faults, which it would report
        faulthandler.disable()


def pytest_itemcollected(item):
    if item.get_closest_marker("renode"):
        item.add_marker("long")


def pytest_runtest_setup(item):
    if item.get_closest_marker("posix") and os.name != "posix":
        pytest.skip("It needs Linux or macOS")
    if item.get_closest_marker("renode") and find_renode() is None:
        if os.environ.get("RPMPC_REQUIRE_RENODE"):
            pytest.fail("Renode is required here, and is not installed.", pytrace=False)
        pytest.skip("Renode is not installed (./inv install-renode)")


@pytest.fixture(scope="session", autouse=True)
def skip_without_pseudo_terminals():
    with pytest.MonkeyPatch.context() as patch:
        if os.name != "posix":
            patch.setattr("rpmpc.targets.bridge._open_terminal", lambda: pytest.skip("No pty here"))
        yield


@pytest.fixture(scope="session", autouse=True)
def build_folder(tmp_path_factory):
    """One folder for the run, which parallel workers share."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "build"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RPMPC_BUILD_DIR", str(folder))
        yield folder
