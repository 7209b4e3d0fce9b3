"""The firmware compiled for this computer, on pipes."""

import os
import sys
import time
from pathlib import Path

from rpmpc.targets.base import Target, TargetError
from rpmpc.targets.pipes import Pipes
from rpmpc.targets.process import Child, last_lines

POLL_SECONDS = 0.05


def _runnable_seconds(pid: int) -> float | None:
    """The CPU time of a process that wants more; None if it sleeps, or where there is no /proc."""
    if sys.platform != "linux":
        return None
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return None
    ticks = int(fields[11]) + int(fields[12])
    return ticks / os.sysconf("SC_CLK_TCK") if fields[0] in (b"R", b"D") else None


class HostTarget(Target):
    """`program` speaks the protocol on its standard input and output."""

    name = "host"
    cost_unit = None

    def __init__(self, program: Path) -> None:
        self._program = program.absolute()
        self._child: Child | None = None
        self._earlier_log = ""

    def start(self) -> None:
        self._child = Child()
        self._process = process = self._child.run([self._program], pipe_output=True)
        assert process.stdin and process.stdout
        self._pipes = Pipes(process.stdin, process.stdout)

    def write(self, data: bytes) -> None:
        self._running()
        try:
            self._pipes.write(data)
        except EOFError:
            raise self._failure() from None

    def read(self, timeout: float) -> bytes:
        """Time in which the program waits for a busy CPU is not counted."""
        self._running()
        used_before = None
        while timeout > 0:
            began = time.monotonic()
            if data := self._take(min(timeout, POLL_SECONDS)):
                return data
            used = _runnable_seconds(self._process.pid)
            if used is None:
                timeout -= time.monotonic() - began
            elif used_before is not None:
                timeout -= used - used_before
            used_before = used
        return self._take(0)

    def reset(self) -> None:
        self._running()
        self.stop()
        self.start()

    def stop(self) -> None:
        if self._child:
            self._child.stop()
            self._earlier_log, self._child = self.log, None

    @property
    def log(self) -> str:
        latest = self._child.output().decode(errors="replace") if self._child else ""
        return self._earlier_log + latest

    @property
    def pid(self) -> int:
        return self._process.pid

    def _running(self) -> Child:
        if self._child is None:
            raise TargetError("The host target is not running. Start it first.")
        return self._child

    def _take(self, timeout: float) -> bytes:
        try:
            return self._pipes.read(timeout)
        except EOFError:
            raise self._failure() from None

    def _failure(self) -> TargetError:
        ending = self._running().await_ending() or "has stopped reading and writing"
        first_words = "\n".join(self.log.splitlines()[:25])  # a sanitizer's report starts well
        return TargetError(
            f"The host program {ending}. Unless it was ended from outside, this is a fault in the "
            f"firmware: report it with the spec.{last_lines(first_words, 25)}"
        )
