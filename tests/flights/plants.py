"""Specs to fly, as dicts, and a way to vary them."""

import tomllib
from copy import deepcopy

import numpy as np

from rpmpc.common.paths import EXAMPLES

# Two coupled, lightly damped masses, each with its own actuator.
CARTS = {
    "model": {
        "sample_time": 0.25,
        "continuous": True,
        "A": [[0, 1, 0, 0], [-1.5, -0.3, 0.5, 0], [0, 0, 0, 1], [0.5, 0, -1, -0.2]],
        "B": [[0, 0], [1, 0.2], [0, 0], [0, 1]],
        "C": [[1, 0, 0, 0], [0, 0, 1, 0]],
    },
    "controller": {"horizon": 8},
    "state": [{"name": name} for name in ("p1", "v1", "p2", "v2")],
    "input": [
        {"name": "f1", "min": -2, "max": 2, "max_rate": 4, "move_weight": 0.05},
        {"name": "f2", "min": -2, "max": 2, "move_weight": 0.05},
    ],
    "output": [{"name": "left"}, {"name": "right"}],
    "scenario": {
        "steps": 60,
        "reference": {"left": [[0, 1.0], [30, -0.8]], "right": [[0, -0.5], [15, 1.0]]},
    },
}


def example(name):
    return tomllib.loads((EXAMPLES / f"{name}.toml").read_text(encoding="utf-8"))


def varied(spec, changes):
    """A copy with values set by paths such as `input.0.max`. None takes a key out."""
    spec = deepcopy(spec)
    for path, value in changes.items():
        *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
        node = spec
        for part in parents:
            node = node[part] if isinstance(part, int) else node.setdefault(part, {})
        node[last] = value
    return spec


def in_units(spec, states, inputs, outputs):
    """The same problem with each signal multiplied by a factor. It must start at rest."""
    spec, (X, U, Y) = deepcopy(spec), map(np.array, (states, inputs, outputs))
    model = spec["model"]
    for key, rows, columns in (("A", X, X), ("B", X, U), ("C", Y, X)):
        model[key] = rows[:, None] * np.reshape(model[key], (len(rows), -1)) / columns
    for kind, factors, weight in (("input", U, "move_weight"), ("output", Y, "weight")):
        for table, factor in zip(spec[kind], factors, strict=True):
            table |= {
                key: table[key] * factor for key in ("min", "max", "max_rate") if key in table
            }
            table[weight] = table.get(weight, 1.0) / factor**2
    references = spec["scenario"]["reference"]
    for table, factor in zip(spec["output"], Y, strict=True):
        if table["name"] in references:
            references[table["name"]] = np.multiply(references[table["name"]], [1, factor])
    return spec


def random_plant(rng):
    """Each feature is in some of these, and each signal has a unit of its own."""
    nx, nu, ny, horizon = rng.integers([2, 1, 1, 3], [7, 4, 4, 16]).tolist()
    A, B, C = rng.normal(size=(nx, nx)), rng.normal(size=(nx, nu)), rng.normal(size=(ny, nx))
    A *= rng.uniform(0.5, 1.0) / np.abs(np.linalg.eigvals(A)).max()

    def sometimes(value):
        return value if rng.random() < 0.35 else None

    X, U, Y = (10.0 ** rng.uniform(-3, 3, size) for size in (nx, nu, ny))
    inputs = [
        {
            "name": f"u{i}",
            "min": -unit * rng.uniform(0.3, 1),
            "max": unit * rng.uniform(0.3, 1),
            "max_rate": sometimes(unit * rng.uniform(0.2, 1)),
            "move_weight": 10 ** rng.uniform(-1.5, 0.5) / unit**2,
            "weight": sometimes(0.1 / unit**2),
        }
        for i, unit in enumerate(U)
    ]
    outputs = [
        {
            "name": f"y{i}",
            "weight": 10 ** rng.uniform(-1, 1) / unit**2,
            "min": sometimes(-unit * rng.uniform(0.5, 2)),
            "max": unit * rng.uniform(0.5, 2),
            "soft_weight": sometimes(100 / unit**2),
        }
        for i, unit in enumerate(Y)
    ]
    return {
        "model": {
            "sample_time": 1.0,
            "A": X[:, None] * A / X,
            "B": X[:, None] * B / U,
            "C": Y[:, None] * C / X,
            "D": sometimes(Y[:, None] * rng.normal(size=(ny, nu)) * 0.3 / U),
        },
        "controller": {
            "horizon": horizon,
            "control_horizon": sometimes(rng.integers(1, horizon + 1)),
            "preview": sometimes(rng.integers(horizon + 1)),
            "terminal_weight": sometimes("riccati"),
        },
        "input": inputs,
        "output": outputs,
        "observer": sometimes({}),
        "scenario": {
            "steps": 60,
            "initial_state": X * rng.normal(size=nx) * rng.choice([0, 2]),
            "reference": {
                f"y{i}": np.repeat(unit * rng.normal(size=4) * [3, 1, 30, 3], 15)
                for i, unit in enumerate(Y)
            },
            "gust": {"u0": [[35, U[0] * rng.choice([0, 0.2])]]},
        },
    }
