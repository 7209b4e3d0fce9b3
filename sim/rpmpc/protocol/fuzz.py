"""Fuzzing a host build of the firmware, and checking each reply against a model of the protocol."""

import subprocess
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rpmpc.common.constants import STATUS_NAMES
from rpmpc.problem import Problem
from rpmpc.protocol.errors import ProtocolError
from rpmpc.protocol.frames import COMMANDS, KIND_NAMES, MAX_PAYLOAD, REPLIES, Frame, Splitter
from rpmpc.protocol.fuzz_cases import Cases

BATCH = 5000  # cases for each run of the program
_ANSWERS = ("ok", "unknown_command", "bad_length", "bad_argument", "too_big")


class _Due(NamedTuple):
    """A reply that must come. `reply` may also be "answer", or "repeat" for the last one again."""

    case: int
    reply: str
    sequence: int = 0
    command: int = 0


class _Model:
    """docs/protocol.md, as far as it says which reply each frame gets."""

    def __init__(self) -> None:
        self.sequence: int | None = None
        self.due = [_Due(0, "boot")]
        self._splitter = Splitter()
        self._taken: Frame | None = None
        self._nonce = b""
        self._gathered = 0

    def feed(self, case: int, data: bytes) -> None:
        for frame in self._splitter.feed(data):
            if frame is None or len(frame.payload) > MAX_PAYLOAD:
                self.due.append(_Due(case, "damaged"))
            elif frame.kind < REPLIES["ok"]:
                self.due.append(_Due(case, *self._reply(frame), frame.kind))

    def _reply(self, frame: Frame) -> tuple[str, int]:
        if frame.kind == COMMANDS["hello"] and len(frame.payload) >= 4:
            self.sequence = frame.sequence if self.sequence is None else self.sequence
            if self._nonce != frame.payload[:4]:
                self._nonce, self._gathered = frame.payload[:4], 0
            return "hello", self.sequence
        if self.sequence is None:
            return "restarted", frame.sequence
        if frame.sequence != (self.sequence + 1) & 0xFFFF:
            return "repeat" if frame == self._taken else "out_of_sequence", frame.sequence
        size, self._gathered = self._gathered + len(frame.payload), 0
        if frame.kind == COMMANDS["reboot"] and size == 0:
            self.sequence = self._taken = None
            return "boot", 0
        if frame.kind == COMMANDS["part"] and size <= MAX_PAYLOAD:
            self._gathered = size
        self.sequence, self._taken = frame.sequence, frame
        return "answer", frame.sequence


def fuzz(program: Path, problem: Problem, cases: int, seed: int) -> Iterator[Counter[str]]:
    """Yield how many replies of each kind each batch drew; raise at the first thing wrong.

    The problem's step must fit one frame. Build the program with sanitizers to find the most.
    """
    for first in range(0, cases, BATCH):
        source, model, stream = Cases(problem, f"{seed} {first}"), _Model(), bytearray()
        for case in range(first, min(first + BATCH, cases)):
            stream += (data := source.next(model.sequence))
            model.feed(case, data)
        try:
            yield _run(program, problem, bytes(stream), model.due)
        except ProtocolError as error:
            again = f"fuzz --seed {seed} --cases {min(first + BATCH, cases)}"
            raise ProtocolError(
                f"{error}\nMend the firmware, and repeat this with: {again}"
            ) from None


def _run(program: Path, problem: Problem, stream: bytes, due: list[_Due]) -> Counter[str]:
    done = subprocess.run([program], input=stream, capture_output=True, check=False)
    if done.returncode or done.stderr:
        said = done.stderr.decode(errors="replace")
        raise ProtocolError(f"The firmware ended with code {done.returncode}.\n{said}")
    replies = Splitter().feed(done.stdout)
    seen: Counter[str] = Counter()
    last = None
    for wanted, reply in zip(due, replies, strict=False):
        name = KIND_NAMES.get(reply.kind, "") if reply else "a damaged frame"
        right = {"answer": name in _ANSWERS, "repeat": reply == last}.get(wanted.reply)
        if not reply or reply.sequence != wanted.sequence or not (right or name == wanted.reply):
            raise ProtocolError(f"Case {wanted.case} drew {name} ({reply}), and not {wanted}.")
        if wanted.reply != "answer":
            seen[wanted.reply] += 1
            continue
        last, command = reply, KIND_NAMES.get(wanted.command, "other")
        if name == "ok" and command in ("step", "step_with_plan", "qp_solve"):
            name = STATUS_NAMES[reply.payload[0]]
            if command != "qp_solve":
                _check_input(problem, reply.payload, wanted.case)
        seen[f"{command}: {name}"] += 1
    if len(replies) != len(due):
        raise ProtocolError(f"The firmware sent {len(replies)} replies, and {len(due)} were due.")
    return seen


def _check_input(problem: Problem, answer: bytes, case: int) -> None:
    chosen = np.frombuffer(answer[-4 * len(problem.inputs) :], "<f4")
    within = (problem.u_min <= chosen) & (chosen <= problem.u_max)
    adjustable = list(problem.adjustable_inputs)
    within[adjustable] = np.isfinite(chosen[adjustable])
    if not within.all():
        raise ProtocolError(f"Case {case} drew the input {chosen}, which is outside its limits.")
