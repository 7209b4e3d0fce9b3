"""Seeded flights and plants that no solver was tuned on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rpmpc.bench.steps import Case, contest
from rpmpc.errors import RpmpcError
from rpmpc.loop.flight import fly_ideal
from rpmpc.loop.reference import Unsolved
from rpmpc.problem import Array, Signal
from rpmpc.spec import Range, Scenario, Spec, from_dict

FLIGHTS = 3
PLANTS = 6
_DRAWS = 60
_LEVELS = 3  # values that a reference takes in a flight


def _levels(
    rng: np.random.Generator, own: Array, signals: Sequence[Signal], ranges: Mapping[str, Range]
) -> Array:
    """Steps to random levels at random times. With no range, a signal keeps to its own span."""
    drawn = np.empty_like(own)
    for i, signal in enumerate(signals):
        low, high = ranges.get(signal.name, (own[:, i].min(), own[:, i].max()))
        changes = np.sort(rng.integers(len(own), size=_LEVELS - 1))
        drawn[:, i] = rng.uniform(low, high, _LEVELS)[np.searchsorted(changes, np.arange(len(own)))]
    return drawn


def _draw(spec: Spec, rng: np.random.Generator) -> Scenario:
    problem, own, ranges = spec.problem, spec.scenario, spec.campaign
    state = [
        rng.uniform(*ranges.initial_state.get(signal.name, (value, value)))
        for signal, value in zip(problem.states, own.initial_state, strict=True)
    ]
    return replace(
        own,
        initial_state=np.array(state),
        references=_levels(rng, own.references, problem.outputs, ranges.reference),
        disturbances=_levels(rng, own.disturbances, problem.disturbances, ranges.disturbance),
        seed=int(rng.integers(2**31)),
    )


def flights(spec: Spec, seed: int) -> list[Scenario]:
    """Drawn from the spec's campaign ranges. Peers have no answer where hard limits cannot be met,
    so a flight with such a step is drawn again.
    """
    rng, found = np.random.default_rng(seed), []
    for _ in range(_DRAWS):
        scenario = _draw(spec, rng)
        try:
            if np.all(fly_ideal(spec.problem, scenario).status == "optimal"):
                found.append(scenario)
        except Unsolved:
            continue
        if len(found) == FLIGHTS:
            break
    if not found:
        raise RpmpcError(
            f"None of {_DRAWS} random flights of {spec.problem.name!r} can keep its hard limits. "
            "Narrow the ranges under [campaign], or run only --part steps."
        )
    return found


def random_plant(seed: int, index: int) -> Spec:
    """A stable plant with range, slew and output limits; the last are soft in every third."""
    rng = np.random.default_rng([seed, index])
    nx, nu, horizon = rng.integers([3, 1, 6], [9, 4, 25]).tolist()
    A, B, C = (rng.normal(size=shape) for shape in ((nx, nx), (nx, nu), (nu, nx)))
    A *= rng.uniform(0.8, 0.98) / np.abs(np.linalg.eigvals(A)).max()
    C /= np.linalg.norm(C @ np.linalg.solve(np.eye(nx) - A, B), axis=1, keepdims=True)
    softness = {"soft_weight": 100.0} if index % 3 == 2 else {}
    inputs = [
        {"name": f"u{i}", "min": -1, "max": 1, "max_rate": rate, "move_weight": 10**weight}
        for i, (rate, weight) in enumerate(rng.uniform([0.2, -2], [0.8, 0], (nu, 2)))
    ]
    return from_dict(
        {
            "name": f"random_{index + 1}",
            "model": {"sample_time": 1.0, "A": A, "B": B, "C": C},
            "controller": {"horizon": horizon},
            "input": inputs,
            "output": [{"name": f"y{i}", "min": -0.8, "max": 0.8, **softness} for i in range(nu)],
            "scenario": {"steps": 80},
            "campaign": {"reference": {f"y{i}": [-1.0, 1.0] for i in range(nu)}},
        }
    )


def held_out(spec: Spec, names: Sequence[str], seed: int) -> Case:
    """The peers are tuned again, on these very flights."""
    return contest(spec, names, flights(spec, seed))
