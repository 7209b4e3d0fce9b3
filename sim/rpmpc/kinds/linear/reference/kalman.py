"""The problem's observer in float64."""

import numpy as np
from numpy.typing import ArrayLike

from rpmpc.problem import Array, Problem


class Kalman:
    """Follows a controller's measurements and inputs. Everything is in absolute units."""

    def __init__(self, problem: Problem, state: ArrayLike | None = None) -> None:
        if problem.observer is None:
            raise ValueError("The problem has no observer.")
        nx, nw = problem.Bw.shape
        seen = list(problem.observer.measured)
        self._problem = problem
        self._gain = problem.observer.gain
        self._output = np.hstack([problem.C, problem.Cw, problem.D, problem.F])[seen]
        self._output_op = problem.y_op[seen]
        self._advance = np.eye(nx + nw, self._output.shape[1])
        self._advance[:nx] = np.hstack([problem.A, problem.Bw, problem.B, problem.E])
        self._origin = np.concatenate([problem.x_op, np.zeros(nw)])
        self._deviation = np.zeros(nx + nw)
        self._disturbance = problem.d_op
        if state is not None:
            self._deviation[:nx] = np.asarray(state, dtype=float) - problem.x_op

    @property
    def estimate(self) -> Array:
        """(x, w), as the reference takes it."""
        return np.asarray(self._origin + self._deviation)

    def correct(self, measured: Array, previous: Array, disturbance: Array) -> Array:
        """Take in a measurement made while `previous` still acted, and return the estimate."""
        self._disturbance = disturbance[: len(self._disturbance)]  # without its preview
        expected = self._output_op + self._output @ self._with(previous)
        self._deviation = self._deviation + self._gain @ (measured - expected)
        return self.estimate

    def predict(self, applied: Array) -> None:
        """Move on by one sample, with the disturbances last measured."""
        self._deviation = self._advance @ self._with(applied)
        if (offset := self._problem.offset) is not None:
            self._deviation[: len(offset)] += offset

    def _with(self, acting: Array) -> Array:
        problem = self._problem
        known = self._deviation, acting - problem.u_op, self._disturbance - problem.d_op
        return np.concatenate(known)
