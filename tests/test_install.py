"""An installed rpmpc works away from the checkout."""

import json
import os
import site
import subprocess
import sys
import venv

import pytest

from rpmpc.common.paths import ROOT

pytestmark = pytest.mark.posix


def run(*command, cwd):
    inherited = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "RPMPC_BUILD_DIR")}
    done = subprocess.run(command, cwd=cwd, env=inherited, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The wheel in a new environment, which borrows this one's dependencies."""
    folder = tmp_path_factory.mktemp("installed")
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, cwd=ROOT)
    venv.create(folder / "env")
    python = folder / "env" / "bin" / "python"
    (wheel,) = folder.glob("*.whl")
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel, cwd=folder)
    (packages,) = folder.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    return folder / "env" / "bin"


def test_build_and_emulate_run_in_an_empty_folder(installed, tmp_path):
    used = run(
        installed / "python", "-c", "from rpmpc.common.paths import ROOT; print(ROOT)", cwd=tmp_path
    )
    assert used.startswith(str(installed.parent))
    run(installed / "rpmpc", "build", "emulate", "--target", "unicorn", cwd=tmp_path)
    assert json.loads((tmp_path / "runs/citation/summary.json").read_text())["passed"]


def test_the_tasks_that_check_rpmpc_itself_say_where_to_run_them(installed, tmp_path):
    done = subprocess.run(
        [installed / "rpmpc", "test"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "clone of the project" in done.stderr
