"""What stands in for the real plant: the scenario's matrices, or functions of the user's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array, Problem
from rpmpc.spec import Scenario

PlantFunction = Callable[[float, Array, Array, Array], ArrayLike]
"""f(time, state, input, measured disturbances), all in absolute units."""


@dataclass(frozen=True)
class Nonlinear:
    """A plant given by functions. A part that is left out follows the scenario's matrices.

    Each is called as f(t, x, u, d): the time in seconds, and the absolute state (nx,), input (nu,)
    and measured disturbances (nd,). The scenario's gusts are added through the matrices.
    """

    next_state: PlantFunction | None = None  # the state one sample later, (nx,)
    derivative: PlantFunction | None = None  # dx/dt, (nx,); integrated with the input held
    output: PlantFunction | None = None  # (ny,)

    def __post_init__(self) -> None:
        for function in (self.next_state, self.derivative, self.output):
            if function is not None and not callable(function):
                kind = type(function).__name__
                raise RpmpcError(f"The plant is a {kind}, not a function. Give f(t, x, u, d).")
        if self.next_state and self.derivative:
            raise RpmpcError("The plant has both next_state and derivative. Give one of them.")


class SimulatedPlant:
    """Maps absolute states and inputs at step k to outputs and the next state, in float64."""

    def __init__(self, problem: Problem, scenario: Scenario, functions: Nonlinear | None) -> None:
        model = scenario.plant
        self._problem, self._model, self._functions = problem, model, functions or Nonlinear()
        self._disturbances = scenario.disturbances
        measured = scenario.disturbances[: len(scenario.gusts)] - problem.d_op
        self._state_gust, self._output_gust = scenario.gusts @ model.G.T, scenario.gusts @ model.H.T
        self._state_drift = problem.x_op + measured @ model.E.T + self._state_gust
        if model.offset is not None:
            self._state_drift += model.offset
        self._output_drift = problem.y_op + measured @ model.F.T + self._output_gust

    def next_state(self, k: int, x: Array, u: Array) -> Array:
        """The state one sample later."""
        problem, model, functions = self._problem, self._model, self._functions
        time = k * problem.sample_time
        if functions.derivative:
            reached = self._integrate(functions.derivative, k, x, u) + self._state_gust[k]
        elif functions.next_state:
            reached = self._call(functions.next_state, k, time, x, u, len(x)) + self._state_gust[k]
        else:
            reached = model.A @ (x - problem.x_op) + model.B @ (u - problem.u_op)
            reached += self._state_drift[k]
        return np.asarray(reached)

    def output(self, k: int, x: Array, u: Array) -> Array:
        """The outputs while `u` acts."""
        problem, model, function = self._problem, self._model, self._functions.output
        if function:
            given = self._call(function, k, k * problem.sample_time, x, u, len(model.C))
            return np.asarray(given + self._output_gust[k])
        linear = model.C @ (x - problem.x_op) + model.D @ (u - problem.u_op)
        return np.asarray(linear + self._output_drift[k])

    def _call(self, f: PlantFunction, k: int, time: float, x: Array, u: Array, size: int) -> Array:
        given = f(time, x.copy(), u.copy(), self._disturbances[k].copy())
        values = np.asarray(given, dtype=float).ravel()
        if given is None or len(values) != size:
            name = getattr(f, "__name__", "function")
            raise RpmpcError(f"The plant's {name} returned {given!r}. Return {size} numbers.")
        return values

    def _integrate(self, derivative: PlantFunction, k: int, x: Array, u: Array) -> Array:
        from scipy.integrate import solve_ivp

        def slope(time: float, state: Array) -> Array:
            values = self._call(derivative, k, time, state, u, len(x))
            if not np.isfinite(values).all():
                raise RpmpcError(f"The plant's derivative is {values} at the state {state}.")
            return values

        span = k * self._problem.sample_time, (k + 1) * self._problem.sample_time
        path = solve_ivp(slope, span, x, method="LSODA", rtol=1e-9, atol=1e-12)
        if not path.success:
            raise RpmpcError(f"The plant's derivative cannot be integrated: {path.message}")
        return np.asarray(path.y[:, -1], dtype=float)
