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
    problem: Problem, prefix: str, settings: Settings, solvers: tuple[str, ...]
) -> dict[str, Any]:
    """What the controller's header and source need to know."""
    code = kind_of(problem).code(prefix, settings, solvers)
    groups = {
        "MEASUREMENT": problem.measurements,
        "REFERENCE": problem.outputs,
        "DISTURBANCE": problem.disturbances,
        "INPUT": problem.inputs,
    }
    return {
        "code": code,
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
