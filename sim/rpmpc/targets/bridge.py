"""An emulated chip behind a pseudo-terminal, which stands in for a board in tests.

with PtyBridge(UnicornTarget(firmware.elf)) as bridge:
    with connect(problem, board=bridge.port, flash=False) as connection: ...
"""

import os
import select
import sys
import threading
import time
from contextlib import suppress
from typing import Self

from rpmpc.targets.base import Target, TargetError
from rpmpc.targets.unicorn import UnicornTarget

RUN_SECONDS = 0.01  # of the chip's time, between two looks at the terminal
IDLE_SECONDS = 0.002


def _open_terminal() -> tuple[int, int, str]:
    """Both ends and its name. Holding the far end open keeps it alive between clients."""
    if sys.platform == "win32":
        raise TargetError("PtyBridge needs a pseudo-terminal, which Windows lacks.")
    import tty

    near, far = os.openpty()
    tty.setraw(far)
    os.set_blocking(near, False)
    return near, far, os.ttyname(far)


class PtyBridge:
    """Starts the target, and carries bytes between it and the device `port`, in a thread.

    A `UnicornTarget` with `timing` is held to the wall's clock: no answer comes sooner than the
    chip's and the line's time allow.
    """

    def __init__(self, target: Target) -> None:
        self._target = target
        self._lock = threading.Lock()
        self._unplugging = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="pty-bridge", daemon=True)
        self._failure: Exception | None = None

    def __enter__(self) -> Self:
        self._near, self._far, self.port = _open_terminal()
        try:
            self._target.__enter__()
        except BaseException:
            self._close_terminal()
            raise
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Raises what the target raised, which the client saw only as a pulled cable."""
        self.unplug()
        self._target.stop()
        if self._failure:
            raise self._failure

    def press_reset(self) -> None:
        with self._lock:
            self._target.reset()

    def replace_chip(self, target: Target) -> None:
        """Run other firmware behind the same port, as flashing does."""
        with self._lock:
            self._target.stop()
            self._target = target.__enter__()

    def unplug(self) -> None:
        """Pull the cable: the device goes away."""
        self._unplugging.set()
        self._thread.join()

    def _run(self) -> bytes:
        target = self._target
        if not (isinstance(target, UnicornTarget) and target.timing):
            return target.read(RUN_SECONDS)
        lead = time.monotonic() - target.seconds
        sent = target.read(RUN_SECONDS)
        due = lead + target.seconds + (target.timing.usb_delay if sent else 0)
        time.sleep(max(0, due - time.monotonic()))
        return sent

    def _serve(self) -> None:
        unsent = b""
        try:
            while not self._unplugging.is_set():
                with self._lock:
                    with suppress(BlockingIOError):
                        self._target.write(os.read(self._near, 65536))
                    unsent += (sent := self._run())
                if unsent:
                    with suppress(BlockingIOError):
                        unsent = unsent[os.write(self._near, unsent) :]
                if not sent:
                    select.select([self._near], [self._near] if unsent else [], [], IDLE_SECONDS)
        except Exception as error:
            self._failure = error
        finally:
            self._close_terminal()

    def _close_terminal(self) -> None:
        os.close(self._near)
        os.close(self._far)
