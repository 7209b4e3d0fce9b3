"""Seeded mutations: whatever comes in, the answer is a sound spec or an RpmpcError."""

import copy
import datetime
import os
import random
from contextlib import suppress

import numpy as np
import pytest

from rpmpc.common.paths import EXAMPLES
from rpmpc.errors import RpmpcError
from rpmpc.spec import example_names, from_dict, load
from rpmpc.spec.json_schema import json_schema
from spec.specs import CART, changed, example

pytestmark = pytest.mark.filterwarnings("error")

CASES = int(os.environ.get("RPMPC_FUZZ_CASES", "150"))
KEYS = sorted({key for table in json_schema()["$defs"].values() for key in table["properties"]})
NUMBERS = [
    0,
    1,
    -1,
    2,
    0.5,
    1e-300,
    5e-324,
    1e-30,
    1e19,
    1e37,
    -1e37,
    1e300,
    10**400,
    np.nan,
    np.inf,
]
OTHERS = [
    *(True, None, "", "riccati", "pitch", "a.csv", "\0.mat", "\ud800", b"1", 1j, {1}, object),
    *([], [[]], [[[1]]], [1, [2]], [1, "a"], [[0, 1]], [1, {}], [{}], [{"name": "a"}], ["pitch"]),
    *({}, {"pitch": 1}, {1: 2}, {"a": {"b": 1}}, datetime.date(2020, 1, 1), np.zeros((2, 0))),
]


def places(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict) or (isinstance(value, list) and str(key) not in "ABC"):
            yield from places(value)


def mutate(data, rng):
    node, key = rng.choice(list(places(data)))
    value = copy.deepcopy(rng.choice(NUMBERS + OTHERS))
    action = rng.randrange(5)
    if action == 0:
        del node[key]
    elif action == 1 and isinstance(node, dict):
        node[rng.choice([*KEYS, "observer", "limit", "disturbance"])] = value
    elif action == 2 and isinstance(node, dict):
        node[rng.choice(KEYS)] = node.pop(key)
    else:
        node[key] = value


def check(read):
    with suppress(RpmpcError):
        spec = read()
        p = spec.problem
        parts = [p.A, p.B, p.Q, p.R, p.u_scale, p.y_op, spec.scenario.references]
        parts += [p.terminal.weight, p.terminal.target] if p.terminal else []
        parts += [p.observer.gain] if p.observer else []
        parts += [[limit.scale, limit.offset] for limit in p.limits]
        assert all(np.isfinite(part).all() for part in parts) and len(p.fingerprint) == 16
        return True
    return False


def test_mutated_specs():
    examples, accepted = [example(name) for name in example_names()], 0
    for seed in range(CASES):
        rng = random.Random(seed)
        data = copy.deepcopy(rng.choice(examples))
        for _ in range(rng.choice([1, 1, 2, 6])):
            mutate(data, rng)
        accepted += check(lambda data=data: from_dict(data))
    assert 0 < accepted < CASES


@pytest.mark.long
def test_extreme_numbers(capfd):
    sizes, accepted = [0, 0, 1, 1, 1, -1, 0.5, 2, 1e-320, 1e-200, 1e-30, 1e-9, 1e9, -1e19, 1e37], 0
    for seed in range(CASES):
        rng = np.random.default_rng(seed)
        pool = rng.choice(sizes, 5)
        model = {key: rng.choice(pool, (3, 3)) for key in "ABCDE"}
        some = [abs(value) or 1 for value in rng.choice(pool, 5)]
        data = {
            "model": model | {"sample_time": some[0], "continuous": seed % 3 == 0},
            "controller": {"horizon": 5, "output_weight": some[1], "move_weight": some[2]}
            | {"terminal_weight": [None, "riccati", some[3]][seed % 7 % 3]},
            "output": [{"name": name, "min": 0} for name in "abc"],
            "input": [{"name": name, "min": 0, "max": some[4]} for name in "uvw"],
            "observer": {} if seed % 2 else None,
        }
        accepted += check(lambda data=data: from_dict(data))
    assert 0 < accepted < CASES
    assert capfd.readouterr().out == ""  # LAPACK prints when it is given NaN


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 3, 10])):
        at = rng.randrange(len(content) + 1)
        new = rng.choice([b"", rng.randbytes(1), bytes([rng.choice(b"\n\"'[],;.=#\t 0e-")])])
        content[at : at + rng.choice([0, 1, 1, 1, 9])] = new
    return content


@pytest.mark.long
def test_damaged_spec_files(tmp_path):
    path, text = tmp_path / "spec.toml", (EXAMPLES / "citation_gust.toml").read_text("utf-8")
    accepted = 0
    for seed in range(CASES):
        rng = random.Random(seed)
        path.write_bytes(damaged(text.encode(rng.choice(["utf-8", "utf-8", "utf-16"])), rng))
        accepted += check(lambda: load(path))
    assert 0 < accepted < CASES


@pytest.mark.parametrize("name", ["m.csv", "r.csv", "m.npz", "m.npy"])
@pytest.mark.long
def test_damaged_data_files(tmp_path, name):
    A = np.array(CART["model"]["A"])
    (tmp_path / "m.csv").write_text("A\n1,0.5\n0,0.9\n")
    (tmp_path / "r.csv").write_text('Plan;\ntime (s);"position"\n0;1,5\n;\n2;-3\n')
    np.savez(tmp_path / "m.npz", A=A)
    np.save(tmp_path / "m.npy", A)
    data = changed({"scenario.reference.position" if name == "r.csv" else "model.A": name})
    content, accepted = (tmp_path / name).read_bytes(), 0
    for seed in range(CASES):
        (tmp_path / name).write_bytes(damaged(content, random.Random(seed)))
        accepted += check(lambda: from_dict(data, folder=tmp_path))
    assert 0 < accepted < CASES


def test_a_dict_that_holds_itself():
    data = changed({})
    data["model"]["A"] = data
    with pytest.raises(RpmpcError, match=r"model\.A"):
        from_dict(data)
