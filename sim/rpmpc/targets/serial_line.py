"""A serial port as a byte stream."""

from contextlib import suppress

import serial

BAUD = 115200
POLL_SECONDS = 0.02  # fixed, since a new time-out reconfigures the port
WRITE_SECONDS = 60  # only a line that has stopped takes this long


class SerialLine:
    """A device or a pyserial URL, locked against other users. Failures are `OSError`s."""

    def __init__(self, port: str) -> None:
        self._port = serial.serial_for_url(
            port, BAUD, exclusive=True, timeout=POLL_SECONDS, do_not_open=True
        )
        if not port.lower().startswith("rfc2217:"):  # which has no time-out for writes
            self._port.write_timeout = WRITE_SECONDS
        self._port.open()

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def read(self) -> bytes:
        """What has come, or else what comes within POLL_SECONDS."""
        data = self._port.read(1)
        while data and (waiting := self._port.in_waiting) and len(data) < 4096:
            data += self._port.read(waiting)
        return data

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()
