"""The C that reads a step's plan. It is a unit of its own, so that a controller pays nothing."""

from rpmpc.codegen.amalgamate import amalgamate
from rpmpc.codegen.render import previews, render
from rpmpc.common.c_text import c_constants
from rpmpc.kinds import kind_of
from rpmpc.loop.plan import estimate_count, planned_limits
from rpmpc.problem import Problem


def plan_sources(problem: Problem, prefix: str = "plant", exported: bool = False) -> dict[str, str]:
    """PREFIX_plan.h and PREFIX_plan.c."""
    code, holds = kind_of(problem).plan_code(prefix), previews(problem) if exported else []
    needed = ["kernels/freestanding", *code.library, *(["control/preview"] if holds else [])]
    names = {
        "OUTPUT": [signal.name for signal in problem.outputs],
        "STATE": [signal.name for signal in problem.states],
        "LIMIT": [limit.name for limit in planned_limits(problem)],
    }
    values = {
        "code": code,
        "holds": holds,
        "library": amalgamate(needed, public="rpmpc_plan") if exported else None,
        "problem": problem,
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "limits": len(names["LIMIT"]),
        "estimates": estimate_count(problem),
        "indices": {k: list(zip(c_constants(v), v, strict=True)) for k, v in names.items() if v},
    }
    return {f"{prefix}_plan.{end}": render(f"plan.{end}", values) for end in "hc"}
