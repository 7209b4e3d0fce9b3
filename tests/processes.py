"""Processes that a test starts, and what they leave behind."""

import os
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def wait_until(condition, seconds=180):
    assert eventually(condition, seconds)


def is_alive(pid):
    """A zombie is not: an orphan's may never be reaped in a container."""
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def script(path, body):
    if os.name != "posix":
        pytest.skip("It needs a POSIX shell")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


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

    def await_flight(self, sign="Flying"):
        assert any(sign in line for line in self.process.stdout)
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
        assert "Traceback" not in said, said
        return self.process.returncode, said
