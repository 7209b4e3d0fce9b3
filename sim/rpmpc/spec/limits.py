"""The limits of a spec: on inputs, and the rows for states, outputs and general limits."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rpmpc.problem import Array, Limit
from rpmpc.spec.faults import Faults
from rpmpc.spec.linear import finite, reach
from rpmpc.spec.model import Model, names, operating_point
from rpmpc.spec.schema import (
    BoundedTable,
    InputTable,
    LimitTable,
    OutputTable,
    SignalTable,
    SoftenedTable,
    StateTable,
)
from rpmpc.spec.signals import by_signal


def check_bounds(model: Model, rows: list[LimitTable], faults: Faults) -> None:
    kinds: dict[str, Sequence[BoundedTable]] = {
        "state": model.states,
        "input": model.inputs,
        "output": model.outputs,
        "limit": rows,
    }
    for kind, tables in kinds.items():
        for i, table in enumerate(tables, 1):
            _check_table(table, f"{kind}[{i}]", faults)


def _check_table(table: BoundedTable, key: str, faults: Faults) -> None:
    name = getattr(table, "name", None)
    whose = f" of {name!r}" if name else ""
    if table.min > table.max:
        faults.add(
            f"{key}.min", f"min {table.min:g} is above max {table.max:g}{whose}. Swap or mend them."
        )
    elif table.min == table.max:
        faults.add(f"{key}.min", f"min equals max{whose}. Leave some room between them.")
    elif not _is_bounded(table) and not faults.under(f"{key}.min", f"{key}.max"):
        if isinstance(table, LimitTable):
            faults.add(f"{key}.max", "The limit has no bound. Give min, max or both.")
        elif isinstance(table, SoftenedTable) and table.soft_weight is not None:
            faults.add(f"{key}.soft_weight", "There is no limit to soften. Give min or max.")


def _is_bounded(table: BoundedTable) -> bool:
    return math.isfinite(table.min) or math.isfinite(table.max)


def _span(table: BoundedTable, centre: float) -> float:
    """The distance between two bounds, or from the centre to the only one; else zero."""
    finite = [bound for bound in (table.min, table.max) if math.isfinite(bound)]
    if len(finite) == 2:
        return abs(finite[1] - finite[0])
    return abs(finite[0] - centre) if finite and not math.isclose(finite[0], centre) else 0.0


def input_scale(table: InputTable, cost: float) -> float:
    """The input's range. Without one, the largest size that the spec suggests for it."""
    if table.scale is not None:
        return table.scale
    if math.isfinite(table.max - table.min) and table.max > table.min:
        return table.max - table.min
    sizes = [
        _span(table, table.operating_point),
        abs(table.operating_point),
        cost**-0.5 if cost > 0 else 0.0,  # Bryson's rule, backwards
    ]
    return max(sizes) or 1.0


def read_limits(
    model: Model, rows: list[LimitTable], Cw: Array, u_scale: Array, faults: Faults
) -> tuple[Limit, ...]:
    """Each limit, first as coefficients of (states, inputs, outputs, measured disturbances)."""
    kinds: dict[str, Sequence[SignalTable]] = {
        "state": model.states,
        "input": model.inputs,
        "output": model.outputs,
        "disturbance": model.disturbances,
    }
    zeros = {kind: np.zeros(len(tables)) for kind, tables in kinds.items()}
    limits = []
    limited: dict[str, Sequence[StateTable | OutputTable]] = {
        "state": model.states,
        "output": model.outputs,
    }
    for kind, tables in limited.items():
        for table, row in zip(tables, np.eye(len(tables)), strict=True):
            if _is_bounded(table):
                limits.append(_limit(table.name, table, zeros | {kind: row}, model, Cw))
    for i, general in enumerate(rows, 1):
        key = f"limit[{i}]"
        terms = {
            kind: by_signal(getattr(general, kind), names(tables), kind, f"{key}.{kind}", faults)
            for kind, tables in kinds.items()
        }
        limit = _limit(general.name or f"limit{i}", general, terms, model, Cw)
        if not (limit.x.any() or limit.u.any() or faults.under(key, "model")):
            faults.add(key, "It involves no state or input. Give state, input or output.")
        limits.append(limit)
    # A bound at the operating point has no size of its own: take how far the inputs move it.
    with faults.at("model.B"):
        moved = finite(reach(model.nominal.A, model.nominal.B * u_scale))
        for i, limit in enumerate(limits):
            effect = finite(np.abs(limit.x) @ moved + np.abs(limit.u) @ u_scale)
            limits[i] = replace(limit, scale=limit.scale or float(effect) or 1.0)
    return tuple(limits)


def _limit(
    name: str, table: SoftenedTable, terms: dict[str, Array], model: Model, Cw: Array
) -> Limit:
    x, u, y, d = (terms[kind] for kind in ("state", "input", "output", "disturbance"))
    offset = float(
        x @ operating_point(model.states)
        + u @ operating_point(model.inputs)
        + y @ model.y_op
        + d @ operating_point(model.disturbances)
    )
    return Limit(
        name=name,
        x=x + y @ model.nominal.C,
        u=u + y @ model.nominal.D,
        d=d + y @ model.nominal.F,
        w=y @ Cw,
        offset=offset,
        lower=table.min,
        upper=table.max,
        scale=_span(table, offset),
        soft_weight=table.soft_weight,
    )
