"""Limits set in flight, terminal limits, the invariant set and bounded gusts, for `hostile`."""

import numpy as np


def _series(rng, table, unit, steps):
    """Each change narrows, widens, moves, pins or removes the limits."""
    ends = {"min": [], "max": []}
    for step in np.unique(rng.integers(steps, size=rng.integers(1, 7))).tolist():
        lower, upper = unit * rng.choice([0.3, 1, 3]) * rng.uniform([-1, 0], [0, 1])
        kind = rng.integers(8)
        if kind == 0:
            lower = upper = lower + upper
        elif kind == 1:
            lower, upper = upper, 2 * upper
        elif kind == 2:
            lower, upper = [(-np.inf, upper), (lower, np.inf), (-np.inf, np.inf)][rng.integers(3)]
        ends["min"].append([step, float(lower)])
        ends["max"].append([step, float(upper)])
    return {side: {table["name"]: pairs} for side, pairs in ends.items()}


def _unit(table, default):
    ends = [abs(table[side]) for side in ("min", "max") if table.get(side)]
    return min(ends) if ends else default


def _adjustable(rng, document):
    scenario = document["scenario"]
    for table in document["input"] + document["output"]:
        if (unit := _unit(table, 0)) and rng.random() < 0.5:
            table["adjustable"] = True
            for side, series in _series(rng, table, unit, scenario["steps"]).items():
                scenario.setdefault(side, {}).update(series)


def _terminal(rng, document):
    table = document["output"][rng.integers(len(document["output"]))]
    unit = _unit(table, abs(document["scenario"]["reference"][table["name"]][0]))
    middle, half = unit * rng.uniform(-0.3, 0.3), unit * rng.choice([0, 0, 0.2])
    limit = {"output": {table["name"]: 1}, "min": middle - half, "max": middle + half}
    soft = 10 ** rng.uniform(0, 4) / unit**2 if rng.random() < 0.2 else None
    document.setdefault("limit", []).append(limit | {"terminal": True, "soft_weight": soft})


def _guarantee(rng, document):
    """What cannot go with it is taken away, so that few documents are refused."""
    document["controller"] |= {"terminal_set": "invariant", "control_horizon": None}
    if rng.random() < 0.6 and "transfer" not in document:
        first, scenario = document["input"][0], document["scenario"]
        first["gust_bound"] = bound = _unit(first, 1.0) * 10 ** rng.uniform(-3, -1.5)
        document["observer"] = None
        jumps = rng.random(scenario["steps"]) < rng.random()
        scenario["gust"] = {first["name"]: bound * (-1.0) ** jumps.cumsum()}


def limits(rng, document):
    hard = [x for x in document["output"] if _unit(x, 0) and not x.get("soft_weight")]
    if hard and rng.random() < 0.3:
        _guarantee(rng, document)
        return
    if rng.random() < 0.5:
        _adjustable(rng, document)
    if rng.random() < 0.25:
        _terminal(rng, document)
