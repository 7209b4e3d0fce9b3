"""Writing a spec's controller as a self-contained C library."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rpmpc.codegen.library import Vectors, library_sources
from rpmpc.common.memory import check_fit
from rpmpc.common.output import staged
from rpmpc.kinds import check_budget, kind_of, warn
from rpmpc.spec import Spec
from rpmpc.verdict.ideal import fly_ideal
from rpmpc.verdict.judge import TOLERANCE

MOST_VECTORS = 200


def _vectors(spec: Spec) -> Vectors:
    scenario = replace(spec.scenario, steps=min(spec.scenario.steps, MOST_VECTORS))
    run = fly_ideal(spec.problem, scenario)
    sent = run.sent
    return Vectors(
        initial_state=sent.initial_state,
        initial_input=sent.initial_input,
        given=np.hstack([sent.measured, sent.references, sent.disturbances]),
        expected=run.inputs,
        checked=list(run.status == "optimal"),
        tolerance=TOLERANCE * spec.problem.u_scale,
    )


def export_sources(spec: Spec, solver: str | None = None) -> dict[str, str]:
    """The library's files, by name, with the spec's solver unless another is given."""
    settings = replace(spec.settings, solver=solver or spec.settings.solver)
    code = kind_of(spec.problem).code("plant", settings, (settings.solver,))
    for key, memory, needed in (
        ("ram", "RAM", code.memory_bytes),
        ("flash", "flash", code.table_bytes),
    ):
        if key in spec.chip.stated:
            check_fit("the spec's [chip]", memory, needed, getattr(spec.chip, key))
    check_budget(spec.problem, settings)
    warn(spec.problem, spec.scenario)
    return library_sources(spec.problem, settings, _vectors(spec))


def export(spec: Spec, folder: Path, solver: str | None = None) -> list[Path]:
    """Write the library into a folder, and return its files."""
    sources = export_sources(spec, solver)
    with staged(folder) as stage:
        for name, text in sources.items():
            (stage / name).write_text(text, encoding="utf-8")
    return [folder / name for name in sources]
