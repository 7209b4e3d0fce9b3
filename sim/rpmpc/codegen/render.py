"""Filling the C templates for one design."""

from pathlib import Path
from typing import Any

import jinja2

from rpmpc.codegen import c_text, layout
from rpmpc.constants import Settings
from rpmpc.design import Design
from rpmpc.design.ceiling import reserve
from rpmpc.design.memory import RAM_LIMIT

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters.update(
    c_float=c_text.c_float,
    c_floats=c_text.c_floats,
    c_list=c_text.c_list,
    c_string=c_text.c_string,
    c_comment=c_text.c_comment,
)


def context(
    design: Design, prefix: str, settings: Settings, solvers: tuple[str, ...]
) -> dict[str, Any]:
    """What the controller's header and source need to know."""
    p = design.problem
    sizes = layout.memory_sizes(design, solvers)
    kept = {name: size for name, size in sizes.items() if name not in layout.on_stack(sizes)}
    groups = {
        "MEASUREMENT": p.measurements,
        "REFERENCE": p.outputs,
        "DISTURBANCE": p.disturbances,
        "INPUT": p.inputs,
    }
    return {
        "design": design,
        "problem": p,
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "settings": settings,
        "families": sorted({solver.removesuffix("-exact").upper() for solver in solvers}),
        "reserves": {solver: min(reserve(design, solver), 2**32 - 1) for solver in solvers},
        "indices": {
            kind: list(zip(c_text.c_constants(s.name for s in signals), signals, strict=True))
            for kind, signals in groups.items()
            if signals
        },
        "tables": layout.float_tables(design),
        "blocks": layout.row_blocks(design),
        "successors": layout.successors(design),
        "sizes": kept,
        "on_stack": layout.on_stack(sizes),
        "integers": layout.INTEGERS,
        "memory_bytes": layout.memory_bytes(kept),
        "tables_in_ram": layout.memory_bytes(sizes) + design.table_bytes <= RAM_LIMIT,
        "library": None,
    }


def render(template: str, values: dict[str, Any]) -> str:
    return _TEMPLATES.get_template(f"{template}.jinja").render(values)
