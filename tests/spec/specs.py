"""Small specs for the tests, and ways to compare them."""

import copy
import tomllib

import numpy as np
import pytest
import tomli_w

from rpmpc.common.paths import EXAMPLES
from rpmpc.errors import RpmpcError
from rpmpc.spec import from_dict, load

CART = {
    "name": "cart",
    "model": {"sample_time": 0.5, "A": [[1.0, 0.5], [0.0, 0.9]], "B": [[0.125], [0.5]]},
    "controller": {"horizon": 8},
    "state": [{"name": "position"}, {"name": "speed", "min": -1.0, "max": 1.0}],
    "input": [{"name": "force", "min": -2.0, "max": 2.0}],
    "scenario": {"steps": 6},
}


def example(name):
    return tomllib.loads((EXAMPLES / f"{name}.toml").read_text(encoding="utf-8"))


def changed(changes, base=CART):
    """A copy with the value at each dotted key replaced, or removed for None."""
    data = copy.deepcopy(base)
    for key, value in changes.items():
        *outer, last = (int(part) if part.isdigit() else part for part in key.split("."))
        node = data
        for part in outer:
            node = node[part] if isinstance(node, list) else node.setdefault(part, {})
        if value is None:
            node.pop(last, None)
        else:
            node[last] = value
    return data


def cart(changes=None, folder="."):
    return from_dict(changed(changes or {}), folder=folder)


def saved(folder, data):
    path = folder / "spec.toml"
    path.write_text(tomli_w.dumps(data), encoding="utf-8")
    return path


def refusal(source, folder="."):
    with pytest.raises(RpmpcError) as raised:
        from_dict(source, folder=folder) if isinstance(source, dict) else load(source)
    return str(raised.value)


def assert_same(one, other):
    assert one.problem.fingerprint == other.problem.fingerprint
    assert (one.settings, one.campaign) == (other.settings, other.campaign)
    for part in ("initial_state", "initial_input", "references", "disturbances", "gusts", "noise"):
        assert np.array_equal(getattr(one.scenario, part), getattr(other.scenario, part))


def random_plant(rng, nx=4, nu=2, ny=2, nd=1):
    """Mildly unstable, with feedthrough and measured disturbances."""
    A = rng.normal(size=(nx, nx))
    A *= 1.05 / np.abs(np.linalg.eigvals(A)).max()
    shapes = {"B": (nx, nu), "C": (ny, nx), "D": (ny, nu), "E": (nx, nd), "F": (ny, nd)}
    return {"A": A} | {key: rng.normal(size=shape) for key, shape in shapes.items()}


def definite(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size)
