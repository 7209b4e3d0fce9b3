"""firmware/link as a library, and the optional command that it adds to version 1."""

import subprocess

import pytest

from rpmpc import spec
from rpmpc.common.constants import SOLVERS, c_enum
from rpmpc.common.paths import FIRMWARE
from rpmpc.connection import connect
from rpmpc.protocol import frames
from rpmpc.protocol.device import _unpack_details
from rpmpc.toolchain import WARNINGS


def test_the_headers_with_no_prefix_have_the_links_numbers():
    header = FIRMWARE / "app" / "protocol.h"
    commands = c_enum(header, "COMMAND_")
    assert len(commands) == 14 and commands.items() <= frames.COMMANDS.items()
    assert c_enum(header, "REPLY_") == frames.REPLIES
    assert c_enum(header, "PROTOCOL_")["max_payload"] == frames.MAX_PAYLOAD
    for name, code in c_enum(FIRMWARE / "app" / "board.h", "BOARD_RESET_").items():
        assert frames.RESET_CAUSES[code] == name


def test_the_library_is_c99_and_needs_nothing_of_the_application():
    sources = sorted((FIRMWARE / "link").glob("*.c"))
    flags = ["-std=c99", "-pedantic", *WARNINGS, "-fsyntax-only", f"-I{FIRMWARE / 'lib'}"]
    subprocess.run(["cc", *flags, *sources], check=True)


def test_our_firmware_gives_its_details_and_one_without_the_command_is_taken_for_ours(monkeypatch):
    with connect(spec.load(None).problem, "host") as connection:
        assert connection.identity.details["application"] == "rpmpc"
        monkeypatch.setitem(frames.COMMANDS, "details", 0x3F)
        older = connection.device.identify()
    assert older.details == {} and older.clock_source is None
    for identity in (connection.identity, older):
        assert identity.is_stock and identity.solvers == SOLVERS


@pytest.mark.parametrize("tail", [b"", b"later\0\7anything", b"cut short"])
def test_details_are_read_up_to_one_that_is_not_understood(tail):
    answer = b"overruns\0\0\0\1\0\0" + b"clock_source\0\1hse\0" + tail
    assert _unpack_details(answer) == {"overruns": 256, "clock_source": "hse"}
