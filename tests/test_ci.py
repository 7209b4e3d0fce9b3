"""What `.ci/run` rests on: the bare machine, and a second run that takes all that is left."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from processes import script
from rpmpc.common.paths import ROOT

pytestmark = pytest.mark.skipif(os.name != "posix", reason="CI's scripts need Linux or macOS")

SAMPLE = """
import shutil, subprocess, sys
import pytest

def test_a_child_hears_ctrl_c():
    code = "import signal; assert signal.getsignal(signal.SIGINT) != signal.SIG_IGN"
    subprocess.run([sys.executable, "-c", code], check=True)

def test_with_a_tool():
    if not shutil.which("openocd"):
        pytest.skip()

@pytest.mark.long
def test_a_sweep():
    pass
"""


@pytest.mark.long
def test_each_test_passes_once_though_its_tool_is_hidden_at_first(tmp_path, monkeypatch):
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    (tmp_path / "test_sample.py").write_text(SAMPLE)
    tool = script(tmp_path / "bin" / "openocd", "true")
    monkeypatch.setenv("PATH", f"{tool.parent}:{os.environ['PATH']}")
    monkeypatch.setenv("RPMPC_TEST_RECORD", str(tmp_path / "passed"))

    def passed(*command):
        deaf = ["sh", "-c", 'trap "" INT; exec "$@"', "sh", *command]
        done = subprocess.run(deaf, cwd=tmp_path, stdout=subprocess.PIPE, text=True, check=True)
        return re.findall(r"(?m)^PASSED .*::(\w+)", done.stdout)

    run = [sys.executable, "-m", "pytest", "-rp"]
    first = passed(ROOT / ".ci" / "bare", *run, "-n1", "-m", "not long")
    assert (first, passed(*run)) == (
        ["test_a_child_hears_ctrl_c"],
        ["test_with_a_tool", "test_a_sweep"],
    )
