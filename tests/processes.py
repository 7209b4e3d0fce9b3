"""A task as a process of its own, and what it leaves behind."""

import os
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil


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
