"""The files of an exported controller."""

import re
from dataclasses import dataclass

from rpmpc.codegen.amalgamate import Library, amalgamate
from rpmpc.codegen.render import context, render
from rpmpc.common.c_text import c_identifier
from rpmpc.common.constants import Settings
from rpmpc.kinds import kind_of
from rpmpc.problem import Array, Problem

# NAME.h must not hide a standard header, and NAME must be free as a CMake target.
_TAKEN = (
    "all alloca assert clean complex ctype endian errno features fenv float help install inttypes "
    "limits locale m malloc math memory package sched setjmp signal stdarg stdbool stddef stdint "
    "stdio stdlib string strings test time unistd wchar"
)


@dataclass(frozen=True)
class Vectors:
    """A flight to replay. `given` has a row a step: measured, references, disturbances."""

    initial_state: Array
    initial_input: Array
    given: Array
    expected: Array  # the float64 optimum
    checked: list[bool]  # false where hard limits are relaxed, and the optimum need not be unique
    tolerance: Array


def c_prefix(name: str, library: Library) -> str:
    """What the controller's files and symbols are called."""
    prefix = c_identifier(name).lower() or "plant"
    if prefix[0].isdigit():
        prefix = f"plant_{prefix}"
    clashes = re.search(rf"\b{prefix}_", library.private, re.IGNORECASE)
    return f"{prefix}_control" if clashes or prefix in _TAKEN.split() else prefix


def library_sources(problem: Problem, settings: Settings, vectors: Vectors) -> dict[str, str]:
    """The text of each file, by name. Only the solver in the settings is included."""
    library = amalgamate(kind_of(problem).code("plant", settings, (settings.solver,)).library)
    prefix = c_prefix(problem.name, library)
    values = context(problem, prefix, settings, (settings.solver,))
    values |= {"library": library, "vectors": vectors}
    templates = {
        f"{prefix}.h": "controller.h",
        f"{prefix}.c": "controller.c",
        f"{prefix}_self_test.c": "self_test.c",
        f"{prefix}_example.c": "example.c",
        "CMakeLists.txt": "CMakeLists.txt",
    }
    return {name: render(template, values) for name, template in templates.items()}
