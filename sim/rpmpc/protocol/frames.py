"""Frames on the wire: a zero, COBS(kind, sequence number, payload, CRC-32), and two zeros."""

from typing import NamedTuple
from zlib import crc32

from cobs import cobs

from rpmpc.common.constants import c_enum
from rpmpc.common.paths import FIRMWARE

_HEADER = FIRMWARE / "link" / "rpmpc_link_protocol.h"
_NUMBERS = c_enum(_HEADER, "RPMPC_LINK_")
VERSION = _NUMBERS["version"]
MAX_PAYLOAD = _NUMBERS["max_payload"]
SOLVER_SLOTS = _NUMBERS["solvers"]
COMMANDS = c_enum(_HEADER, "RPMPC_LINK_COMMAND_")
REPLIES = c_enum(_HEADER, "RPMPC_LINK_REPLY_")
DETAIL_TYPES = c_enum(_HEADER, "RPMPC_LINK_DETAIL_")
KIND_NAMES = {code: name for name, code in (*COMMANDS.items(), *REPLIES.items())}
RESET_CAUSES = {code: name for name, code in c_enum(_HEADER, "RPMPC_LINK_RESET_").items()}

_RESIDUE = 0x2144DF1C  # the CRC of any bytes followed by their CRC
_LONGEST = 1 << 16


class Frame(NamedTuple):
    kind: int
    sequence: int
    payload: bytes


def encode(kind: int, sequence: int, payload: bytes = b"") -> bytes:
    """A frame, with its delimiters."""
    body = (kind | sequence << 8).to_bytes(3, "little") + payload
    return b"\0%b\0\0" % cobs.encode(body + crc32(body).to_bytes(4, "little"))


def decode(stuffed: bytes) -> Frame | None:
    """The frame between two delimiters, or None if it is damaged."""
    try:
        body = cobs.decode(stuffed)
    except cobs.DecodeError:
        return None
    if len(body) < 7 or crc32(body) != _RESIDUE:
        return None
    return Frame(body[0], body[1] | body[2] << 8, body[3:-4])


class Splitter:
    """Cuts a byte stream into frames, however it arrives."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[Frame | None]:
        """The frames that these bytes complete, with None for each damaged one."""
        *whole, rest = (self._rest + data).split(b"\0")
        self._rest = rest[:_LONGEST]
        # One byte alone is a damaged delimiter, and no frame was lost.
        return [decode(stuffed) for stuffed in whole if len(stuffed) > 1]
