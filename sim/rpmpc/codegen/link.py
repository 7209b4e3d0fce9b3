"""The C that joins a controller to firmware/link, the UART protocol's library."""

from collections.abc import Sequence
from pathlib import Path

from rpmpc.common.c_templates import render_c
from rpmpc.common.constants import SOLVER_CODES, SOLVERS
from rpmpc.problem import Problem
from rpmpc.protocol.frames import MAX_PAYLOAD, SOLVER_SLOTS

_TEMPLATES = Path(__file__).with_name("templates")
_STEP_HEADER = 10  # bytes of a step's answer before its input


def binding_sources(
    problem: Problem, prefix: str = "plant", solvers: Sequence[str] = SOLVERS
) -> dict[str, str]:
    """PREFIX_link.h and PREFIX_link.c, for a controller that holds these solvers."""
    inputs, references = len(problem.inputs), (problem.preview + 1) * len(problem.outputs)
    signals = len(problem.measurements) + references + len(problem.disturbances)
    names = {code: name for name, code in SOLVER_CODES.items()}
    values = {
        "problem": problem,
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "solvers": solvers,
        "solver_slots": [names.get(code) for code in range(SOLVER_SLOTS)],
        "argument_floats": max(MAX_PAYLOAD // 4, signals, inputs + len(problem.states)),
        "answer_bytes": max(MAX_PAYLOAD, _STEP_HEADER + 4 * inputs),
    }
    return {
        f"{prefix}_link.{end}": render_c(_TEMPLATES / f"link.{end}.jinja", values) for end in "hc"
    }
