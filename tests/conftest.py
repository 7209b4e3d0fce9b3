"""What all tests share: a build folder of their own, and skipping where Renode is absent."""

import os
import signal

import pytest

from rpmpc.targets.renode_install import find_renode


def pytest_configure(config):
    config.addinivalue_line("markers", "renode: needs Renode; skipped without it, unless required")
    # An ignored signal is inherited, as after `./inv test &` in a script, and a handler is not.
    # With this one, pytest stays as deaf as it was asked to be, and its children hear Ctrl-C.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda *_: None)


def pytest_runtest_setup(item):
    if item.get_closest_marker("renode") and find_renode() is None:
        if os.environ.get("RPMPC_REQUIRE_RENODE"):
            pytest.fail("Renode is required here, and is not installed.", pytrace=False)
        pytest.skip("Renode is not installed (./inv install-renode)")


@pytest.fixture(scope="session", autouse=True)
def build_folder(tmp_path_factory):
    """One folder for the run, which parallel workers share."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "build"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RPMPC_BUILD_DIR", str(folder))
        yield folder
