"""What a campaign draws from: the spec's ranges, and defaults for the keys that it leaves out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rpmpc.loop.flight import fly_ideal
from rpmpc.loop.reference import Unsolved
from rpmpc.problem import Array, Problem, Signal
from rpmpc.spec import Range, Spec

MOST_DEFAULT_STEPS = 100
DEFAULT_MODEL_ERROR = 0.05
_STATE_SHARE = 0.1  # of a state's excursion
_NOISE_SHARE = 1e-3  # of a measurement's excursion
_GUST_SHARE = 0.01  # of an input's range
_NUDGE = 0.1  # of an input's range: the step that sizes a plant whose scenario is at rest
_SETTLING_SHARE = 0.05  # of an output's excursion


@dataclass(frozen=True)
class Ranges:
    """By signal name. A signal with no range is as in the spec's scenario."""

    steps: int
    initial_state: dict[str, Range]
    reference: dict[str, Range]
    disturbance: dict[str, Range]
    gust: dict[str, Range]
    noise: dict[str, Range]
    model_error: float
    settling_band: dict[str, float]  # for each output with a weight


def ranges_of(spec: Spec) -> Ranges:
    """The same for a spec whatever the solver, the target or the seed."""
    problem, own, given = spec.problem, spec.scenario, spec.campaign
    states, outputs, at_rest = _excursions(spec)
    tracked = np.asarray(problem.Q.any(axis=1))
    if at_rest:
        reach = outputs * tracked
        references = np.array([problem.y_op - reach, problem.y_op + reach])
    else:
        references = np.vstack([own.references, problem.y_op])
    gusts = np.vstack([own.gusts, np.zeros(len(own.plant.gusts))])
    if not gusts.any():
        gusts[-1, : len(problem.inputs)] = _GUST_SHARE * problem.u_scale
    measured = outputs[list(problem.observer.measured)] if problem.observer else states
    noise = own.noise if own.noise.any() else _rounded(_NOISE_SHARE * measured)
    starts = own.initial_state + np.outer([-1, 1], _rounded(_STATE_SHARE * states))
    reference = given.reference or _spans(problem.outputs, references)
    sizes = [
        max(size, np.ptp(reference.get(signal.name, 0.0)) / 2)
        for signal, size in zip(problem.outputs, outputs, strict=True)
    ]
    return Ranges(
        steps=given.steps or min(own.steps, MOST_DEFAULT_STEPS),
        initial_state=given.initial_state or _spans(problem.states, starts),
        reference=reference,
        disturbance=given.disturbance
        or _spans(problem.disturbances, np.vstack([own.disturbances, problem.d_op])),
        gust=given.gust or _spans(own.plant.gusts, np.vstack([gusts, -gusts])),
        noise=given.noise or _spans(problem.measurements, np.outer([0, 1], noise)),
        model_error=DEFAULT_MODEL_ERROR if given.model_error is None else given.model_error,
        settling_band={
            signal.name: float(band)
            for signal, band, counts in zip(
                problem.outputs, _rounded(_SETTLING_SHARE * np.array(sizes)), tracked, strict=True
            )
            if counts and band > 0
        },
    )


def _spans(signals: Sequence[Signal], values: Array) -> dict[str, Range]:
    """From the least to the greatest in each column that varies."""
    ends = zip(signals, values.min(axis=0).tolist(), values.max(axis=0).tolist(), strict=True)
    return {signal.name: (low, high) for signal, low, high in ends if low < high}


def _rounded(values: Array) -> Array:
    """To two digits, which read well and do not depend on the machine's rounding."""
    return np.array([float(f"{value:.2g}") for value in values])


def _excursions(spec: Spec) -> tuple[Array, Array, bool]:
    """How far each state and output moves in the spec's scenario, and whether nothing does."""
    try:
        flight = fly_ideal(spec.problem, spec.scenario)
        states, outputs = np.ptp(flight.states, axis=0), np.ptp(flight.outputs, axis=0)
        at_rest = not (states.any() and np.isfinite(states).all())
    except Unsolved:
        at_rest = True
    if at_rest:
        states, outputs = _step_response(spec.problem)
    for moved in (states, outputs):
        moved[moved < 1e-12 * moved.max()] = 0.0
    return _rounded(states), _rounded(outputs), at_rest


def _step_response(problem: Problem) -> tuple[Array, Array]:
    """The furthest that a small step of any one input takes each signal within the horizon."""
    push, x = _NUDGE * problem.u_scale, np.zeros_like(problem.B)
    states, outputs = [], []
    for _ in range(problem.horizon):
        x = problem.A @ x + problem.B * push
        states.append(x)
        outputs.append(problem.C @ x + problem.D * push)
    return np.abs(states).max(axis=(0, 2)), np.abs(outputs).max(axis=(0, 2))
