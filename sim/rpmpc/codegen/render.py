"""Filling the C templates that every kind of controller shares."""

from pathlib import Path
from typing import Any

from rpmpc.common import c_text
from rpmpc.common.c_templates import render_c
from rpmpc.common.constants import Settings
from rpmpc.common.memory import RAM_LIMIT
from rpmpc.kinds import kind_of
from rpmpc.problem import Problem

_TEMPLATES = Path(__file__).with_name("templates")


def context(
    problem: Problem,
    prefix: str,
    settings: Settings,
    solvers: tuple[str, ...],
    exported: bool = False,
) -> dict[str, Any]:
    """What the controller's header and source need to know."""
    code = kind_of(problem).code(prefix, settings, solvers)
    groups = {
        "MEASUREMENT": problem.measurements,
        "REFERENCE": problem.outputs,
        "DISTURBANCE": problem.disturbances,
        "INPUT": problem.inputs,
    }
    # A program may set a reference for now alone, and leave its preview zero. The protocol may not.
    holds = exported and problem.preview > 0
    outputs, references = len(problem.outputs), len(problem.outputs) * (problem.preview + 1)
    extra = {"held": ("float", references), "previewed": ("int16_t", outputs)} if holds else {}
    return {
        "code": code,
        "holds": holds,
        "memory": code.memory | extra,
        "memory_bytes": code.memory_bytes + (4 * references + 2 * outputs if holds else 0),
        "problem": problem,
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "settings": settings,
        "indices": {
            kind: list(zip(c_text.c_constants(s.name for s in signals), signals, strict=True))
            for kind, signals in groups.items()
            if signals
        },
        "tables_in_ram": code.memory_bytes + code.table_bytes <= RAM_LIMIT,
        "library": None,
    }


def render(template: str, values: dict[str, Any]) -> str:
    return render_c(_TEMPLATES / f"{template}.jinja", values)
