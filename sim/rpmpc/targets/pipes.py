"""A program's standard input and output as a byte stream. Its end is an `EOFError`."""

import os
import queue
import select
import sys
import threading
from contextlib import suppress
from typing import IO

CHUNK = 65536
WRITE_SECONDS = 60


class ThreadedPipes:
    """For Windows, whose `select` takes no pipes. A thread reads, so no write waits for a read."""

    def __init__(self, to_program: IO[bytes], from_program: IO[bytes]) -> None:
        self._input = to_program.fileno()
        self._chunks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        output = os.dup(from_program.fileno())  # the thread's own, to close when it has finished
        threading.Thread(target=self._gather, args=(output,), daemon=True).start()

    def write(self, data: bytes) -> None:
        try:
            while data:
                data = data[os.write(self._input, data) :]
        except OSError:
            raise EOFError from None

    def read(self, timeout: float) -> bytes:
        try:
            data = self._chunks.get(timeout=timeout)
        except queue.Empty:
            return b""
        if not data:
            self._chunks.put(data)  # for the next read too
            raise EOFError
        return data

    def _gather(self, output: int) -> None:
        with suppress(OSError):
            while data := os.read(output, CHUNK):
                self._chunks.put(data)
        os.close(output)
        self._chunks.put(b"")


if sys.platform == "win32":
    Pipes = ThreadedPipes
else:

    class Pipes:
        """With no thread, whose waking would cost more than a short step."""

        def __init__(self, to_program: IO[bytes], from_program: IO[bytes]) -> None:
            self._input, self._output = to_program.fileno(), from_program.fileno()
            self._unread = b""
            os.set_blocking(self._input, False)

        def write(self, data: bytes) -> None:
            """It reads meanwhile, or two full pipes would wait for each other."""
            while data:
                readable, writable, _ = select.select(
                    [self._output], [self._input], [], WRITE_SECONDS
                )
                if readable:
                    self._unread += self._take()
                elif not writable:
                    raise EOFError
                if writable:
                    try:
                        data = data[os.write(self._input, data) :]
                    except BrokenPipeError:
                        raise EOFError from None

        def read(self, timeout: float) -> bytes:
            if self._unread:
                data, self._unread = self._unread, b""
                return data
            return self._take() if select.select([self._output], [], [], timeout)[0] else b""

        def _take(self) -> bytes:
            if not (data := os.read(self._output, CHUNK)):
                raise EOFError
            return data
