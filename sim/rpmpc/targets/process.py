"""A child program that cannot outlive its owner."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from rpmpc.targets.base import TargetError
from rpmpc.targets.keeper import Keeper


def _private_folder() -> Path:
    # Renode's monitor cannot take a folder with a space or a quote in its path.
    will_do = sys.platform == "win32" or re.fullmatch(r"[\w./+-]+", tempfile.gettempdir(), re.ASCII)
    return Path(tempfile.mkdtemp(prefix="rpmpc-", dir=None if will_do else "/tmp"))


class Child:
    """A private folder, and a program in a process group of its own. `stop` removes both."""

    def __init__(self) -> None:
        self.folder = _private_folder()
        self._process: subprocess.Popen[bytes] | None = None
        self._keeper = Keeper(self.folder)
        self._log = (self.folder / "log").open("ab", buffering=0)
        self._log_reader = (self.folder / "log").open("rb", buffering=0)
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
                creationflags=Keeper.CREATION_FLAGS,
            )
        except OSError as error:
            raise TargetError(
                f"Cannot run {command[0]}: {error.strerror}. Install or build it again."
            ) from error
        self._keeper.adopt(self._process.pid)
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
        self._log_reader.seek(start)
        return self._log_reader.readall()

    def stop(self) -> None:
        if self._log.closed:
            return
        self._keeper.end_all()
        if self._process:
            with self._process:  # closes its pipes, and waits for it
                pass
        self._last_words = self.output()
        self._log.close()
        self._log_reader.close()
        shutil.rmtree(self.folder, ignore_errors=True)


def last_lines(log: str, count: int = 15) -> str:
    """The end of a log, to close a message with."""
    lines = [line for line in log.splitlines() if line.strip()]
    return "".join(f"\n  {line}" for line in lines[-count:])
