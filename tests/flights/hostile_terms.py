"""The offset, uneven slew, input references, linear weights and previewed disturbances."""

import numpy as np

_SHARE = 0.35


def _size(table):
    """About the unit that an input was drawn in."""
    if table.get("scale"):  # its min is open
        return table["scale"] / 2
    centre = table.get("operating_point", 0.0)
    return max(abs(table["min"] - centre), abs(table["max"] - centre)) or 1.0


def _push(rng, document):
    """What some inputs in range add to the state, so that others can cancel it."""
    sizes = np.array([_size(table) for table in document["input"]])
    return document["model"]["B"] @ (sizes * rng.uniform(-0.3, 0.3, len(sizes)))


def _levels(rng, document, size, centre=0.0):
    starts = sorted(rng.choice(document["scenario"]["steps"], 4, replace=False))
    return [[int(k), centre + size * rng.normal()] for k in starts]


def offset(rng, document):
    if rng.random() < _SHARE:
        document["model"]["offset"] = _push(rng, document)


def uneven_slew(rng, document):
    for table in document["input"]:
        if rng.random() < _SHARE:
            table["min_rate"] = -_size(table) * 10 ** rng.uniform(-2.5, 0.5)


def tracked(rng, document):
    for table in document["input"]:
        if rng.random() < _SHARE:
            table |= {"tracked": True, "weight": table["weight"] or table["move_weight"]}
            levels = _levels(rng, document, _size(table), table.get("operating_point", 0.0))
            document["scenario"]["reference"][table["name"]] = levels


def linear_weights(rng, document):
    """Up to a thousand times what the quadratic weight resists over the signal's size."""
    if rng.random() < _SHARE:
        references = document["scenario"]["reference"]
        scales = [(u, u["move_weight"] * _size(u)) for u in document["input"]]
        scales += [
            (y, y["weight"] * np.ptp(references[y["name"]][:20])) for y in document["output"]
        ]
        for table, scale in scales:
            if rng.random() < 0.6:
                table["linear_weight"] = scale * rng.normal() * 10 ** rng.uniform(-2, 3)


def previewed_disturbances(rng, document):
    if rng.random() < _SHARE:
        horizon, count = document["controller"]["horizon"], rng.integers(1, 3)
        units = 10 ** rng.uniform(-6, 6, count)
        document["model"]["E"] = np.column_stack([_push(rng, document) / x for x in units])
        document["disturbance"] = [
            {"name": f"d{i}", "preview": rng.integers(horizon + 1)} for i in range(count)
        ]
        series = {f"d{i}": _levels(rng, document, unit) for i, unit in enumerate(units)}
        document["scenario"]["disturbance"] = series


FEATURES = (offset, uneven_slew, tracked, linear_weights, previewed_disturbances)
