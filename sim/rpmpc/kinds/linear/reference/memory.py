"""What a controller carries from step to step, in float64: its estimate and its delay lines."""

import numpy as np
from numpy.typing import ArrayLike

from rpmpc.kinds.linear.reference.kalman import Kalman
from rpmpc.problem import Array, Problem


class Memory:
    """Follows a controller from its reset. Everything is in absolute units."""

    def __init__(self, problem: Problem, input: Array, state: ArrayLike | None = None) -> None:
        self._problem, self._sources = problem, problem.line_sources
        self._kalman = Kalman(problem, state) if problem.observer else None
        self._newest = np.diff(self._sources, prepend=-1) > 0
        self._disturbance = problem.d_op
        self._lines = np.concatenate([input, problem.d_op])[self._sources]
        self._has_stepped = self._has_measured = False

    def step(self, measured: Array, previous: Array, disturbance: Array) -> Array:
        """The state to solve for: the plant's, the delay lines and the observer's disturbances."""
        self.skip(previous)
        self._disturbance = disturbance[: len(self._disturbance)]  # without its preview
        if not self._has_measured:  # it is taken to have always had this value
            steady = np.concatenate([previous, self._disturbance])[self._sources]
            self._lines = np.where(self._sources < len(previous), self._lines, steady)
        self._has_measured = True
        if self._kalman is None:
            return np.concatenate([measured, self._lines])
        estimate = self._kalman.correct(measured, previous, self._disturbance, self._lines)
        return np.insert(estimate, len(self._problem.states), self._lines)

    def skip(self, previous: Array) -> None:
        """A step that is refused. `previous` is the input that the step before it left."""
        if self._has_stepped:
            if self._kalman:
                self._kalman.predict(previous, self._lines)
            self._lines = np.roll(self._lines, 1)
        entering = np.concatenate([previous, self._disturbance])[self._sources]
        self._lines = np.where(self._newest, entering, self._lines)
        self._has_stepped = True
