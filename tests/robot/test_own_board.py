"""`export --link` in a firmware with nothing but the link, flown as a board on a serial port."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from rpmpc.actions.export import export
from rpmpc.errors import RpmpcError
from rpmpc.init import project_files
from rpmpc.spec import load
from rpmpc.toolchain import WARNINGS

tty = pytest.importorskip("tty", reason="needs a pseudo-terminal")

# With this preview, a step's request is longer than a frame.
SPEC = project_files()["spec.toml"].decode().replace('name = "cart"', 'name = "mine"')
SPEC = SPEC.replace("horizon = 15", "horizon = 60").replace("#preview = 10", "preview = 60")
SPEC = SPEC.replace("#control_horizon", "control_horizon")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own_board")
    (folder / "mine.toml").write_text(SPEC)
    export(load(folder / "mine.toml"), folder / "c", link=True)
    sources = [Path(__file__).with_name("least_firmware.c"), *(folder / "c").glob("*.c")]
    flags = ["-std=c99", "-pedantic", *WARNINGS, "-ffp-contract=off", "-Ic"]
    subprocess.run(["cc", *flags, *sources, "-lm", "-o", "firmware"], cwd=folder, check=True)
    return folder


@pytest.fixture
def board(project, monkeypatch):
    """The flags that fly it. Nothing of rpmpc's own is built for it."""
    monkeypatch.delattr("rpmpc.connection.build_firmware")
    theirs, ours = os.openpty()
    tty.setraw(ours)
    with subprocess.Popen([project / "firmware"], stdin=theirs, stdout=theirs) as firmware:
        yield "--spec", project / "mine.toml", f"--board={os.ttyname(ours)}", "--no-flash"
        firmware.kill()
    os.close(theirs)
    os.close(ours)


def test_it_flies_and_an_unknown_clock_is_not_called_cycles(rpmpc, board):
    done = rpmpc("emulate", *board, "--out", "flight")
    assert done.code == 0, done.err
    summary = json.loads((done.folder / "summary.json").read_text())
    assert summary["passed"] and "ticks" in summary and "cycles" not in summary


def test_a_campaign(rpmpc, board):
    done = rpmpc("campaign", *board, "--runs", 2, "--probes", 8, "--steps", 10)
    assert done.code == 0, done.err


def test_the_suites_that_do_not_apply_skip_and_say_why(rpmpc, board):
    suites = ("--suite", "boot", "--suite", "qptest", "--suite", "faults", "--suite", "budgets")
    done = rpmpc("hil", *board, *suites, "--suite", "closed loop")
    assert done.code == 0, done.out
    assert {"Firmware Is That Of The Spec", "Each Solver Flies The Scenario"} <= {
        *done.named("PASS")
    }
    for name, reason in {
        "Clock Runs At 216 MHz": "not rpmpc's own firmware",
        "Firmware Comes Back After A Reset": "refused reboot",
        "Active Set": "no commands for QPs",
        "Hang Ends In A Watchdog Reset": "needs a build with test hooks",
        "The Spec Under Test": "does not report its clock",
    }.items():
        assert done.tests[name].skipped and reason in done.tests[name].message


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--solver", "ipm"), "holds the solver asm, and not ipm"),
        (("--horizon", "61"), "Export this spec with --link and build your firmware again"),
    ],
)
def test_what_it_does_not_hold_is_refused(rpmpc, board, flags, said):
    done = rpmpc("emulate", *board, *flags)
    assert done.code == 1 and said in done.err


def test_a_later_export_keeps_the_link_in_step(cart, tmp_path):
    export(load(cart), tmp_path / "c", link=True)
    export(load(cart), tmp_path / "c", "ipm")
    assert "/* ipm */" in (tmp_path / "c" / "cart_link.c").read_text()
    export(load("dc_servo"), tmp_path / "c")
    assert "add_library(cart_link " in (tmp_path / "c" / "CMakeLists.txt").read_text()
    assert not list((tmp_path / "c").glob("dc*_link.c"))

    cart.write_text(cart.read_text().replace('"cart"', '"cart_link"'))
    with pytest.raises(RpmpcError, match="both cart_link"):
        export(load(cart), tmp_path / "c")
