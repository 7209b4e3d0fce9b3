"""A child program that cannot outlive its owner."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from rpmpc.targets.base import TargetError

# Reads the group's id, and then waits for its input to end, as it does when the owner is killed.
_KEEPER = 'read group; read _; [ -z "$group" ] || kill -s KILL -- "-$group"; rm -rf -- "$1"'


class Child:
    """A private folder, and a program in a process group of its own. `stop` removes both."""

    def __init__(self) -> None:
        # Renode's monitor cannot take a folder with a space or a quote in its path.
        is_plain = re.fullmatch(r"[\w./+-]+", tempfile.gettempdir(), re.ASCII)
        self.folder = Path(tempfile.mkdtemp(prefix="rpmpc-", dir=None if is_plain else "/tmp"))
        self._process: subprocess.Popen[bytes] | None = None
        self._keeper = subprocess.Popen(
            ["/bin/sh", "-c", _KEEPER, "rpmpc-keeper", self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        self._log = (self.folder / "log").open("a+b", buffering=0)
        self._last_words = b""

    def run(
        self,
        command: Sequence[str | Path],
        *,
        pipe_output: bool = False,
        environment: Mapping[str, str] | None = None,
    ) -> subprocess.Popen[bytes]:
        """Start the program. Its input is a pipe, and what is not piped goes to the log."""
        try:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE if pipe_output else self._log,
                stderr=self._log,
                bufsize=0,
                cwd=self.folder,
                env={**os.environ, "TMPDIR": str(self.folder), **(environment or {})},
                start_new_session=True,
            )
        except OSError as error:
            raise TargetError(
                f"Cannot run {command[0]}: {error.strerror}. Install or build it again."
            ) from error
        assert self._keeper.stdin
        self._keeper.stdin.write(b"%d\n" % self._process.pid)
        return self._process

    @property
    def ending(self) -> str | None:
        """How the program ended, in words; None while it runs."""
        code = self._process.poll() if self._process else None
        if code is None:
            return None
        return f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"

    def await_ending(self, seconds: float = 2) -> str | None:
        """`ending`, for a program that is thought to be on its way out."""
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(seconds)
        return self.ending

    def output(self, start: int = 0) -> bytes:
        """The log from an offset. It outlives `stop`."""
        if self._log.closed:
            return self._last_words[start:]
        size = os.fstat(self._log.fileno()).st_size
        return os.pread(self._log.fileno(), max(0, size - start), start)

    def stop(self) -> None:
        if self._log.closed:
            return
        if process := self._process:
            with suppress(ProcessLookupError, PermissionError):  # macOS, if only zombies are left
                os.killpg(process.pid, signal.SIGKILL)
        self._keeper.kill()
        for child in filter(None, (process, self._keeper)):
            with child:  # closes its pipes, and waits for it
                pass
        self._last_words = self.output()
        self._log.close()
        shutil.rmtree(self.folder, ignore_errors=True)


def last_lines(log: str, count: int = 15) -> str:
    """The end of a log, to close a message with."""
    lines = [line for line in log.splitlines() if line.strip()]
    return "".join(f"\n  {line}" for line in lines[-count:])
