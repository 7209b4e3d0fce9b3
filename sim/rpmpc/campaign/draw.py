"""A campaign's scenario, from its seed and its run's number alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rpmpc.campaign.ranges import Ranges
from rpmpc.problem import Array, Problem, Signal
from rpmpc.spec import Plant, Range, Scenario, Spec
from rpmpc.spec.length import with_steps

CALM_EVERY = 4
"""Runs 0, 4, 8... have no gust, noise or model error, so their hard limits are a promise."""

_CHANGING_SHARE = 3  # signals change in the first third of a run, which leaves time to settle


def draw(spec: Spec, ranges: Ranges, seed: int, run: int) -> Scenario:
    """Each value is uniform in its range. Each series takes one level and, later, another."""
    problem, own = spec.problem, with_steps(spec.scenario, ranges.steps)
    rng = np.random.default_rng([seed, run])

    def values(base: Array, signals: Sequence[Signal], spans: Mapping[str, Range]) -> Array:
        pairs = zip(signals, base, strict=True)
        return np.array([rng.uniform(*spans.get(x.name, (value, value))) for x, value in pairs])

    def series(base: Array, signals: Sequence[Signal], spans: Mapping[str, Range]) -> Array:
        drawn = base.copy()
        for i, signal in enumerate(signals):
            if signal.name in spans:
                change = rng.integers(ranges.steps // _CHANGING_SHARE + 1)
                drawn[:change, i], drawn[change:, i] = rng.uniform(*spans[signal.name], size=2)
        return drawn

    calm = replace(
        own,
        initial_state=values(own.initial_state, problem.states, ranges.initial_state),
        references=series(own.references, problem.referenced, ranges.reference),
        disturbances=series(own.disturbances, problem.disturbances, ranges.disturbance),
        gusts=np.zeros_like(own.gusts),
        noise=np.zeros_like(own.noise),
        plant=_plant(problem, own.plant, np.ones(len(problem.inputs))),
        schedules={},
    )
    if run % CALM_EVERY == 0:
        return calm
    gains = 1 + ranges.model_error * rng.uniform(-1, 1, len(problem.inputs))
    return replace(
        calm,
        gusts=series(own.gusts, own.plant.gusts, ranges.gust),
        noise=values(own.noise, problem.measurements, ranges.noise),
        seed=int(rng.integers(2**31)),
        plant=_plant(problem, own.plant, gains),
    )


def _plant(problem: Problem, own: Plant, gains: Array) -> Plant:
    """The model, with each input's effect multiplied by its gain."""
    B, D, inputs = problem.B * gains, problem.D * gains, len(gains)
    G, H = np.hstack([B, own.G[:, inputs:]]), np.hstack([D, own.H[:, inputs:]])
    return Plant(problem.A, B, problem.C, D, problem.E, problem.F, G, H, own.gusts, problem.offset)
