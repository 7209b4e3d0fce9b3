"""The control problem in float64 arrays: what a spec means, and all that a design may read.

With x, u, d, y measured from the operating point, and w the observer's disturbances:

    x[k+1] = A x[k] + B u[k] + E d + Bw w          y[k] = C x[k] + D u[k] + F d + Cw w

d and w are constant over the horizon, and u[N] = u[N-1]. A step minimises

    sum over k < N of  |y[k] - r[k]|^2_Q + |u[k] - u[k-1]|^2_R + |u[k]|^2_W
    + |y[N] - r[N]|^2_Q, or the terminal cost in its place
    + each soft limit's weight x violation squared, at each k where it applies.

Limits, references, and everything that the firmware is sent are in absolute units.
"""

import hashlib
import math
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Signal:
    """A name and a unit. Both are the user's text, in any script."""

    name: str
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Limit:
    """lower <= offset + x . x[k] + u . u[k] + d . d + w . w <= upper; a side may be infinite.

    It applies at each k = 0..N at which an input can affect it. A hard limit that cannot be met
    is relaxed so that the sum of violation / scale, over all hard limits and all k, is least.
    """

    name: str
    x: Array
    u: Array
    d: Array
    w: Array
    offset: float
    lower: float
    upper: float
    scale: float
    soft_weight: float | None = None


@dataclass(frozen=True, eq=False)
class Terminal:
    """The cost |(x[N], u[N-1]) - target (r[N], d, w)|^2_weight."""

    weight: Array  # (nx + nu, nx + nu)
    target: Array  # (nx + nu, ny + nd + nw)


@dataclass(frozen=True, eq=False)
class Observer:
    """A steady-state Kalman filter on (x, w).

    A step corrects the estimate by gain x (measurement - its prediction), solves, and then
    predicts with the new input. The measurement is taken while the previous input still acts.
    """

    measured: tuple[int, ...]  # the outputs that the controller is given, in this order
    gain: Array  # (nx + nw, len(measured))


@dataclass(frozen=True, eq=False)
class Problem:
    """A discrete-time plant, its limits and its cost. Absent parts have a dimension of zero."""

    name: str
    sample_time: float
    states: tuple[Signal, ...]
    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    disturbances: tuple[Signal, ...]

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    F: Array
    Bw: Array
    Cw: Array
    x_op: Array
    u_op: Array
    y_op: Array
    d_op: Array

    horizon: int
    moves: tuple[int, ...]  # the stages at which the input may change: rising, from 0, below N
    preview: int  # a step is given r[0..preview], and the last is held
    Q: Array
    R: Array
    W: Array
    terminal: Terminal | None

    u_min: Array
    u_max: Array
    max_move: Array  # per sample; infinite where there is no slew limit
    u_scale: Array  # what accuracy is measured against: the input's range, where it has one
    limits: tuple[Limit, ...]

    observer: Observer | None  # None: a step is given the whole state

    @property
    def measurements(self) -> tuple[Signal, ...]:
        """What a step is given as `measured`."""
        if self.observer is None:
            return self.states
        return tuple(self.outputs[i] for i in self.observer.measured)

    @property
    def fingerprint(self) -> str:
        """16 hex digits that change with anything above, but not with the last bits of rounding."""
        return hashlib.sha256(_canonical(astuple(self)).encode()).hexdigest()[:16]


def _canonical(value: object) -> str:
    if isinstance(value, np.ndarray):
        size = np.abs(value[np.isfinite(value)]).max(initial=0.0)
        # A small entry carries the rounding of the largest. 1.37 keeps 1.0 off the grid's edge.
        grid = math.ldexp(1.0, max(math.frexp(1.37 * size)[1] - 38, -1000))
        cleaned = np.round(value / grid) * grid
        return _canonical((value.shape, *map(float, cleaned.flat)))
    if isinstance(value, tuple):
        return "(" + ",".join(map(_canonical, value)) + ")"
    return f"{value + 0.0:.6e}" if isinstance(value, float) else repr(value)
