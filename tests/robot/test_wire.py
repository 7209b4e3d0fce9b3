"""The faulty wire does to frames what it says, however they are cut into reads."""

from typing import get_args

import pytest

from rpmpc.protocol.frames import MAX_PAYLOAD, Splitter, encode
from rpmpc.suites.wire import Direction, Fault, FaultyWire

FRAMES = [encode(0x80, number, bytes([number]) * 20) for number in range(1, 201)]


class Line:
    def __init__(self, piece):
        self.written, self._unread, self._piece = b"", b"".join(FRAMES), piece

    def write(self, data):
        self.written += data

    def read(self, timeout):
        data, self._unread = self._unread[: self._piece], self._unread[self._piece :]
        return data


def across(direction, spoil, piece=7):
    wire = FaultyWire(line := Line(piece))
    spoil(wire)
    if direction == "answers":
        return b"".join(iter(lambda: wire.read(1), b"")), wire.faults
    for frame in FRAMES:
        wire.write(frame)
    return line.written, wire.faults


@pytest.mark.parametrize("direction", get_args(Direction))
@pytest.mark.parametrize("fault", get_args(Fault))
def test_one_frame_in_four_is_spoilt(fault, direction):
    def spoil(wire):
        wire.damage_frames(fault, direction, 4, seed=1)

    data, faults = across(direction, spoil)
    frames = Splitter().feed(data)
    copies = {"noise": 1, "duplicated": 2}.get(fault, 0)
    wanted = [n for n in range(1, 201) for _ in range(1 if n % 4 else copies)]
    assert faults == 50 and [frame.sequence for frame in frames if frame] == wanted
    assert (None in frames) == (fault not in ("duplicated", "lost"))
    assert (max(map(len, data.split(b"\0"))) > MAX_PAYLOAD + 8) == (fault == "oversized")
    assert across(direction, spoil, piece=1000)[0] == data


@pytest.mark.parametrize("direction", get_args(Direction))
def test_one_byte_in_a_hundred_is_corrupted(direction):
    data, faults = across(direction, lambda wire: wire.corrupt_bytes(0.01, seed=0))
    assert sum(a != b for a, b in zip(data, b"".join(FRAMES), strict=True)) == faults
    assert faults == pytest.approx(0.01 * len(data), rel=0.35)
