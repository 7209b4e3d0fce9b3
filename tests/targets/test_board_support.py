"""All of board.h, on both emulators."""

import random
import struct

import pytest

from rpmpc.targets.chip.image import Image
from rpmpc.targets.renode import RenodeTarget
from rpmpc.targets.unicorn import UnicornTarget
from targets.exerciser import (
    FAULT,
    PIN,
    POWER_ON,
    SOFTWARE,
    WATCHDOG,
    ask,
    build_exerciser,
    receive,
    tell,
    words,
)

EMULATORS = [UnicornTarget, pytest.param(RenodeTarget, marks=pytest.mark.renode)]


@pytest.fixture(scope="module", params=EMULATORS)
def powered(request, exerciser):
    with request.param(exerciser) as target:
        assert words(target) == [POWER_ON]
        yield target


@pytest.fixture
def chip(powered):
    powered.reset()
    assert words(powered) == [PIN]
    return powered


def test_the_clock_comes_up(chip):
    assert ask(chip, "k") == 216_000_000


def test_every_reset_sets_memory_up_again(chip):
    for expected in ([0, 1234, 66, 0], [1, 1235, 66, 1]):
        tell(chip, "i")
        assert words(chip, 4) == expected
    assert ask(chip, "b") == SOFTWARE
    tell(chip, "i")
    assert words(chip, 4) == [0, 1234, 66, 0]


def test_the_arena_is_the_rest_of_ram(chip):
    tell(chip, "a")
    start, size = words(chip, 2)
    assert start % 8 == 0
    assert start > 0x20000000 + 8192 + 80000
    assert start + size == 0x20050000


def test_more_bytes_than_the_ring_holds_cross_unharmed(chip):
    data = bytes(range(256)) + random.Random(1).randbytes(1500)
    tell(chip, "e", len(data), data)
    assert receive(chip, len(data)) == data


def test_the_counter_counts_instructions(chip):
    overhead = ask(chip, "c", 1) - 7
    assert 0 < overhead < 20
    for turns in (2, 1000, 1000, 300_001):
        assert ask(chip, "c", turns) == 7 * turns + overhead


def test_the_first_touch_of_a_page_may_be_in_an_it_block(chip):
    assert [ask(chip, "t", page) for page in (0x08080000, 0x08080000, 0x08090000)] == [2, 2, 2]


def test_an_idle_chip_feeds_its_watchdog(chip):
    assert chip.read(0.6) == b""
    assert ask(chip, "k") == 216_000_000


@pytest.mark.parametrize("hang", ["h", "z"], ids=["spinning", "sleeping"])
def test_a_hang_ends_in_a_watchdog_reset(chip, hang):
    assert ask(chip, hang) == WATCHDOG


def test_the_watchdog_can_be_given_longer(chip):
    assert ask(chip, "l", 800) == 800
    tell(chip, "z")
    assert chip.read(0.35) == b""
    assert words(chip) == [WATCHDOG]


def test_a_fault_is_reported_with_its_address(chip, exerciser):
    tell(chip, "f")
    pc, status, boot = words(chip, 3)
    assert Image(exerciser).function_at(pc) == "board_provoke_fault"
    assert (status, boot) == (1 << 16, FAULT)  # UNDEFINSTR


def test_the_high_water_mark_follows_the_stack(chip):
    shallow, deep = ask(chip, "s", 10), ask(chip, "s", 30)
    assert 20 * 100 <= deep - shallow <= 20 * 128
    assert ask(chip, "s", 1) == deep


def test_memmove_and_memset(exerciser):
    draw = random.Random(2)
    with UnicornTarget(exerciser) as chip:
        words(chip)
        for _ in range(300):
            to, source, count = (draw.randrange(32) for _ in range(3))
            value = draw.choice([0, 0xA5])
            expected = bytearray(range(64))
            moved = bytes([value]) * count if value else expected[source : source + count]
            expected[to : to + count] = moved
            tell(chip, "m", *struct.unpack("<I", bytes([to, source, count, value])))
            assert receive(chip, 64) == expected


def test_without_the_stlinks_clock_the_internal_one_serves(exerciser):
    with UnicornTarget(exerciser, external_clock=False) as chip:
        assert words(chip) == [POWER_ON]
        assert ask(chip, "k") == 216_000_000
        assert not ask(chip, "r", 0x40023804) & 1 << 22  # PLLSRC


def test_zig_builds_it_too(tmp_path):
    with UnicornTarget(build_exerciser(tmp_path, compiler="zig")) as chip:
        assert words(chip) == [POWER_ON]
        tell(chip, "i")
        assert words(chip, 4) == [0, 1234, 66, 0]
        tell(chip, "f")
        assert words(chip, 3)[2] == FAULT
