import os
import signal

import pytest

from processes import eventually, is_alive, script
from rpmpc.connection import WrongFirmware, attach, connect, default_target
from rpmpc.errors import RpmpcError
from rpmpc.protocol import ResetError
from rpmpc.spec import load
from rpmpc.targets.base import TargetError
from rpmpc.targets.host import HostTarget
from targets.exerciser import receive

CLIMB = ([0, 0, 0, 0], [0, 400, 0])


@pytest.fixture
def no_renode(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("RPMPC_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("RPMPC_RENODE", raising=False)
    monkeypatch.delenv("RPMPC_TARGET", raising=False)


@pytest.mark.parametrize("name", ["host", "unicorn"])
def test_a_reset_is_noticed_and_recovered_from(citation, name):
    with connect(citation.problem, name) as connection:
        device = connection.device
        assert connection.target.name == name
        assert (connection.firmware is None) == (name == "host")
        first = device.step(*CLIMB)
        connection.target.reset()
        with pytest.raises(ResetError):
            device.step(*CLIMB)
        device.reset([0])
        assert device.step(*CLIMB).input == first.input != 0


def test_another_specs_firmware_is_refused_by_name(citation):
    said = r"'citation' \(horizon 10.* spec is 'citation' \(horizon 5"
    with connect(citation.problem, "unicorn") as found, pytest.raises(WrongFirmware, match=said):
        attach(load("citation", horizon=5).problem, found.target)


def test_the_default_is_renode_once_it_is_there(no_renode, tmp_path, monkeypatch):
    name, notice = default_target()
    assert name == "unicorn"
    assert "install-renode" in notice
    assert "\n" not in notice
    script(tmp_path / "bin" / "renode", "")
    assert default_target() == ("renode", None)
    monkeypatch.setenv("RPMPC_TARGET", "host")
    assert default_target() == ("host", None)


@pytest.mark.parametrize(
    ("options", "environment", "said"),
    [
        ({"target": "renode"}, {}, "Renode is not installed.*install-renode"),
        ({}, {"RPMPC_TARGET": "renode"}, "Renode is not installed"),
        ({}, {"RPMPC_RENODE": "/no/renode"}, "RPMPC_RENODE is '/no/renode'"),
        ({}, {"RPMPC_TARGET": "qemu"}, "RPMPC_TARGET is 'qemu'"),
        ({"target": "qemu"}, {}, "no target 'qemu'.*renode, unicorn, host"),
        ({"target": "host", "board": ""}, {}, "Both --board and --target"),
        ({"target": "unicorn", "sanitize": True}, {}, "sanitizers"),
    ],
)
def test_nothing_falls_back(citation, no_renode, monkeypatch, options, environment, said):
    for variable, value in environment.items():
        monkeypatch.setenv(variable, value)
    with pytest.raises(RpmpcError, match=said), connect(citation.problem, **options):
        pass


def test_the_host_program_is_stopped_whatever_happens(citation):
    with pytest.raises(KeyboardInterrupt), connect(citation.problem, "host") as connection:
        assert is_alive(connection.target.pid)
        raise KeyboardInterrupt
    assert not is_alive(connection.target.pid)


@pytest.mark.posix
def test_a_killed_host_program_is_an_error(citation):
    with connect(citation.problem, "host") as connection:
        os.kill(connection.target.pid, signal.SIGKILL)
        assert eventually(lambda: not is_alive(connection.target.pid))
        with pytest.raises(TargetError, match="killed by signal 9"):
            connection.device.step(*CLIMB)


def test_a_crash_on_the_host_is_quoted(tmp_path):
    program = script(tmp_path / "firmware", "echo heap-buffer-overflow >&2; exit 1")
    with HostTarget(program) as host, pytest.raises(TargetError, match="heap-buffer-overflow"):
        host.read(30)
    assert "heap-buffer-overflow" in host.log


def test_full_pipes_do_not_wait_for_each_other(tmp_path):
    data = os.urandom(1_000_000)
    with HostTarget(script(tmp_path / "firmware", "exec cat")) as host:
        host.write(data)
        assert receive(host, len(data)) == data
        assert host.read(0.05) == b""


def test_a_spinning_host_program_times_out(tmp_path):
    with HostTarget(script(tmp_path / "firmware", "while :; do :; done")) as host:
        assert host.read(0.1) == b""
