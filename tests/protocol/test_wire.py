"""The session and the firmware together, over wires that misbehave."""

import pickle
import random
import struct
import zlib

import numpy as np
import pytest
from elftools.elf.elffile import ELFFile
from hypothesis import given, settings
from hypothesis import strategies as st

from rpmpc import qp, spec
from rpmpc.common.constants import Settings
from rpmpc.connection import connect
from rpmpc.errors import RpmpcError
from rpmpc.loop.flight import fly
from rpmpc.protocol import (
    Device,
    FaultError,
    NoAnswerError,
    ProtocolError,
    RefusedError,
    ResetError,
)
from rpmpc.protocol.frames import COMMANDS, REPLIES, Frame, Splitter, encode

CITATION = spec.load(None)
CLIMB = ([0, 0, 0, 0], [0, 400, 0])  # held, it moves the input to another place at each step


class Wire:
    """A link that passes what goes each way through a function, and counts its time-outs."""

    def __init__(self, target, down=bytes, up=bytes):
        self.target, self.down, self.up, self.timeouts = target, down, up, 0

    def write(self, data):
        self.target.write(self.down(data))

    def read(self, timeout):
        data = self.target.read(timeout)
        data = data and self.up(data)
        self.timeouts += not data
        return data


def corrupting(seed, rate=0.01):
    rng = random.Random(seed)
    return lambda data: bytes(b ^ rng.randrange(1, 256) if rng.random() < rate else b for b in data)


def sometimes(change, seed):
    rng = random.Random(seed)
    return lambda data: change(data, rng) if rng.random() < 0.3 else data


def replaying():
    """Sends old traffic again, long after it was answered."""
    past = []

    def change(data, rng):
        past.append(data)
        return rng.choice(past) + data + rng.choice(past)

    return change


TROUBLE = {
    "noise": lambda: lambda data, rng: rng.randbytes(30) + data + rng.randbytes(30),
    "truncated": lambda: lambda data, rng: data[: rng.randrange(len(data))],
    "corrupted": lambda: lambda data, rng: corrupting(rng.random(), 0.1)(data),
    "oversized": lambda: lambda data, rng: data[:5] + b"\x55" * 700 + data[5:],
    "duplicated": lambda: lambda data, rng: data * 3,
    "lost": lambda: lambda data, rng: b"",
    "replayed": replaying,
}


@pytest.fixture(scope="module")
def target():
    with connect(CITATION.problem, "unicorn", test_hooks=True) as connection:
        yield connection.target


def flight(device, loaded=CITATION):
    run = fly(device, loaded.problem, loaded.scenario, Settings("rpm"))
    return run.inputs.tolist(), run.iterations.tolist(), run.cost.tolist()


@pytest.fixture(scope="module")
def clean(target):
    return flight(Device(target))


def replies(target, *frames):
    for frame in frames:
        target.write(frame)
    return Splitter().feed(b"".join(iter(lambda: target.read(0.05), b"")))


def greeted(target):
    """The firmware's last sequence number, as a new connection learns it."""
    return replies(target, encode(COMMANDS["hello"], 7, random.randbytes(4)))[-1].sequence


def test_a_frame_is_as_documented():
    body = bytes([0x03, 0x01, 0x02])
    crc = struct.pack("<I", zlib.crc32(body))
    assert 0 not in crc
    assert encode(COMMANDS["identify"], 0x0201) == b"\0\x08" + body + crc + b"\0\0"


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 255), st.integers(0, 65535), st.binary(max_size=600), st.binary(), st.data())
def test_a_frame_survives_noise_before_it_and_any_split(kind, sequence, payload, noise, data):
    stream = noise + encode(kind, sequence, payload)
    cut, splitter = data.draw(st.integers(0, len(stream))), Splitter()
    found = splitter.feed(stream[:cut]) + splitter.feed(stream[cut:])
    assert found[-1] == Frame(kind, sequence, payload)


@pytest.mark.parametrize("direction", ["down", "up"])
@pytest.mark.parametrize("kind", TROUBLE)
def test_trouble_on_the_wire_does_not_change_a_flight(target, clean, kind, direction):
    wire = Wire(target, **{direction: sometimes(TROUBLE[kind](), 1)})
    assert flight(Device(wire)) == clean


def test_one_byte_in_a_hundred_costs_repeats_but_almost_no_waiting(target, clean):
    wire = Wire(target, corrupting(1), corrupting(2))
    device = Device(wire)
    assert flight(device) == clean
    assert 30 < device.retries < 250
    assert wire.timeouts <= 3


def test_a_step_longer_than_a_frame_crosses_a_bad_wire(tmp_path):
    text = CITATION.path.read_text().replace("horizon = 10", "horizon = 30\npreview = 30")
    (tmp_path / "preview.toml").write_text(text)
    loaded = spec.load(tmp_path / "preview.toml")
    with connect(loaded.problem, "unicorn") as connection:
        assert 4 * connection.identity.references > 240
        wanted = flight(connection.device, loaded)
        device = Device(Wire(connection.target, corrupting(3), corrupting(4)))
        assert flight(device, loaded) == wanted


def test_an_upload_crosses_a_bad_wire(target):
    rng = np.random.default_rng(0)
    program = qp.QP(np.eye(12), rng.normal(size=12), rng.normal(size=(60, 12)), np.ones(60))
    wanted = qp.solve(Device(target), program)
    solution = qp.solve(Device(Wire(target, corrupting(5), corrupting(6))), program)
    assert (solution.status, solution.cost) == ("optimal", wanted.cost)
    assert solution.x.tolist() == wanted.x.tolist()


def test_a_request_is_not_executed_again_for_a_new_connection(target):
    device = Device(target)
    device.reset([0.2])
    first, second = (device.step(*CLIMB).input[0] for _ in range(2))
    assert first != second
    device.reset([0.2])
    device.step(*CLIMB)
    old = [data for way, data in device.transcript if way == ">"]
    newcomer = Device(target)
    newcomer.identify()
    kinds = {frame.kind for frame in replies(target, *old)}
    assert kinds == {REPLIES["hello"], REPLIES["out_of_sequence"]}
    assert newcomer.step(*CLIMB).input[0] == second


def test_another_request_with_a_used_number_does_not_get_the_old_answer(target):
    number = (greeted(target) + 1) & 0xFFFF
    identify, reset = encode(COMMANDS["identify"], number), encode(COMMANDS["reset"], number)
    first, again, other = replies(target, identify, identify, reset)
    assert (first.kind, again, other.kind) == (REPLIES["ok"], first, REPLIES["out_of_sequence"])


def test_sequence_numbers_wrap(target, clean):
    target.reset()
    replies(target, encode(COMMANDS["hello"], 0xFFF0, b"wrap"))
    assert flight(Device(target)) == clean
    assert greeted(target) < 200


@pytest.mark.parametrize("greeted_by_another", [False, True])
def test_a_reset_is_never_flown_through(target, greeted_by_another):
    device = Device(target)
    device.configure(Settings("ipm"))
    device.reset([0])
    wanted = device.step(*CLIMB)
    target.reset()
    if greeted_by_another:
        Device(target).identify()
    for _ in range(2):
        with pytest.raises(ResetError, match=r"was reset \(pin\)"):
            device.step(*CLIMB)
    device.reset([0])
    assert device.step(*CLIMB).iterations == wanted.iterations


def test_identify_does_not_hide_a_reset(target):
    device = Device(target)
    device.reset([0])
    Device(target).reboot()
    assert device.identify().last_reset == "software"
    with pytest.raises(ResetError):
        device.step(*CLIMB)


def test_a_reset_while_the_wire_was_dead_is_noticed(target):
    wire = Wire(target)
    device = Device(wire, patience=1)
    device.reset([0])
    wire.down = lambda data: b""
    with pytest.raises(NoAnswerError, match="connected, powered and flashed"):
        device.step(*CLIMB)
    target.reset()
    wire.down = bytes
    with pytest.raises(ResetError):
        device.step(*CLIMB)


def test_two_programs_on_one_port_are_told_so(target):
    first = Device(target)
    first.reset([0])
    Device(target).reset([0])
    with pytest.raises(ProtocolError, match="another program"):
        first.step(*CLIMB)


@pytest.mark.parametrize(
    "name",
    [
        "unicorn",
        pytest.param("host", marks=pytest.mark.long),
        pytest.param("renode", marks=pytest.mark.renode),
    ],
)
def test_a_hang_and_a_fault_are_reported(name):
    with connect(CITATION.problem, name, test_hooks=True) as connection:
        device = connection.device
        with pytest.raises(ResetError) as hang:
            device.provoke_hang()
        assert hang.value.cause == "watchdog"
        with pytest.raises(FaultError) as fault:
            device.provoke_fault()
        assert device.identify().last_reset == "fault"
    report = pickle.loads(pickle.dumps(fault.value))
    assert f"0x{report.pc:08x}" in str(report)
    if connection.firmware:
        code = connection.firmware.bin.read_bytes()[report.pc - 0x08000000 :]
        assert code[:2] == b"\x00\xde"  # udf #0


def test_a_release_build_has_no_test_hooks():
    with connect(CITATION.problem, "unicorn") as connection:
        assert not connection.identity.test_hooks
        for provoke in (connection.device.provoke_hang, connection.device.provoke_fault):
            with pytest.raises(RefusedError, match="no test hooks"):
                provoke()
        with connection.firmware.elf.open("rb") as file:
            symbols = ELFFile(file).get_section_by_name(".symtab").iter_symbols()
            assert not [symbol.name for symbol in symbols if "provoke" in symbol.name]


class Scripted:
    """A link with no firmware behind it."""

    def __init__(self, answer):
        self.answer, self.last = answer, b""

    def write(self, data):
        self.last = data

    def read(self, timeout):
        return self.answer(self.last)


@pytest.mark.parametrize("answer", [lambda sent: b"login: ", lambda sent: sent])
def test_a_port_that_only_babbles_or_echoes_is_given_up(answer):
    with pytest.raises(NoAnswerError, match="no valid answer"):
        Device(Scripted(answer), patience=1).identify()


def test_another_protocol_version_is_refused():
    def answer(sent):
        (hello,) = Splitter().feed(sent)
        return encode(REPLIES["hello"], 0, hello.payload + struct.pack("<H", 99))

    with pytest.raises(ProtocolError, match="protocol version 99"):
        Device(Scripted(answer)).identify()


def test_wrong_arguments_are_refused_and_the_session_goes_on(target):
    device = Device(target)
    with pytest.raises(RpmpcError, match="measurement has 3 values"):
        device.step([0, 0, 0], [0, 0, 0, 0])
    with pytest.raises(RefusedError, match="finite"):
        device.reset([np.nan])
    device.reset([0.1])
    step = device.step([1e300, 0, 0, 0], [0, 0, 0])
    assert (step.status, step.input[0]) == ("bad_input", np.float32(0.1))
    assert "step" in device.transcript.text().splitlines()[-2]


def test_a_tolerance_too_small_for_float32_is_not_taken_for_the_default(target):
    device = Device(target)
    device.configure(Settings(slack_tolerance=1e-60))
    assert device.step(*CLIMB).tolerance_raised
