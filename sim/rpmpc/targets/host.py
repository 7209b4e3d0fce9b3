"""The firmware compiled for this computer, on pipes."""

import os
import select
import time
from pathlib import Path

from rpmpc.targets.base import Target, TargetError
from rpmpc.targets.process import Child, last_lines

POLL_SECONDS = 0.05
WRITE_SECONDS = 60


def _runnable_seconds(pid: int) -> float | None:
    """The CPU time of a process that wants more; None if it sleeps, or where there is no /proc."""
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
        self._unread = b""

    def start(self) -> None:
        self._child = Child()
        self._process = process = self._child.run([self._program], pipe_output=True)
        assert process.stdin and process.stdout
        self._input, self._output = process.stdin.fileno(), process.stdout.fileno()
        os.set_blocking(self._input, False)
        self._unread = b""

    def write(self, data: bytes) -> None:
        """It reads meanwhile, or two full pipes would wait for each other."""
        self._running()
        while data:
            ready = select.select([self._output], [self._input], [], WRITE_SECONDS)
            if ready[0]:
                self._unread += self._take()
            elif not ready[1]:
                raise self._failure()
            if ready[1]:
                try:
                    data = data[os.write(self._input, data) :]
                except BrokenPipeError:
                    raise self._failure() from None

    def read(self, timeout: float) -> bytes:
        """Time in which the program waits for a busy CPU is not counted."""
        self._running()
        if self._unread:
            data, self._unread = self._unread, b""
            return data
        used_before = None
        while timeout > 0:
            began = time.monotonic()
            if select.select([self._output], [], [], min(timeout, POLL_SECONDS))[0]:
                break
            used = _runnable_seconds(self._process.pid)
            if used is None:
                timeout -= time.monotonic() - began
            elif used_before is not None:
                timeout -= used - used_before
            used_before = used
        return self._take() if select.select([self._output], [], [], 0)[0] else b""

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

    def _take(self) -> bytes:
        if not (data := os.read(self._output, 65536)):
            raise self._failure()
        return data

    def _failure(self) -> TargetError:
        ending = self._running().await_ending() or "has stopped reading and writing"
        first_words = "\n".join(self.log.splitlines()[:25])  # a sanitizer's report starts well
        return TargetError(
            f"The host program {ending}. Unless it was ended from outside, this is a fault in the "
            f"firmware: report it with the spec.{last_lines(first_words, 25)}"
        )
