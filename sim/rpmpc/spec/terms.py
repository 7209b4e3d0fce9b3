"""The keys that add a term to the problem: slew, input references, linear weights and previews."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rpmpc.problem import Array, Problem
from rpmpc.spec import controller
from rpmpc.spec.faults import Faults
from rpmpc.spec.model import Model, names
from rpmpc.spec.schema import Document, InputTable, OutputTable


def with_terms(problem: Problem, document: Document, model: Model, faults: Faults) -> Problem:
    """A term that changes nothing is left out, so that it costs nothing."""
    rates = [u.max_rate if u.min_rate is None else -u.min_rate for u in model.inputs]
    max_fall = np.array(rates) * problem.sample_time
    previews = tuple(controller.preview(d, problem.horizon) for d in model.disturbances)
    _check_tracked(problem, model, faults)
    _check_previews(document, problem.horizon, faults)
    return replace(
        problem,
        offset=model.nominal.offset,
        max_fall=None if np.array_equal(max_fall, problem.max_move) else max_fall,
        tracked=model.tracked,
        u_linear=_unless_zero([u.linear_weight for u in model.inputs]),
        y_linear=_unless_zero([y.linear_weight for y in model.outputs]),
        d_previews=previews if any(previews) else (),
    )


def linear_weight_key(model: Model) -> str | None:
    """That of the first linear weight, if there is one."""
    tables: dict[str, Sequence[InputTable | OutputTable]] = {
        "input": model.inputs,
        "output": model.outputs,
    }
    weights = {
        f"{kind}[{i}].linear_weight": table.linear_weight
        for kind in tables
        for i, table in enumerate(tables[kind], 1)
    }
    return next((key for key, weight in weights.items() if weight), None)


def _unless_zero(values: list[float]) -> Array | None:
    return np.array(values) if any(values) else None


def _check_tracked(problem: Problem, model: Model, faults: Faults) -> None:
    for i in model.tracked:
        name, key = model.inputs[i].name, f"input[{i + 1}]"
        if name in names(model.outputs):
            faults.add(
                f"{key}.tracked",
                f"An output is named {name!r} too, and references go by name. Rename one.",
            )
        elif not (problem.W[i, i] or faults.under(f"{key}.weight", "controller.input_weight")):
            faults.add(
                f"{key}.tracked",
                f"{name!r} has no weight, so its reference would do nothing. Give it a weight.",
            )


def _check_previews(document: Document, horizon: int, faults: Faults) -> None:
    for i, table in enumerate(document.disturbance, 1):
        key = f"disturbance[{i}].preview"
        if table.preview and not table.measured:
            faults.add(key, "Only a measured disturbance has one. Remove it, or measured = false.")
        else:
            controller.check_length(key, int(table.preview), document.controller, horizon, faults)
