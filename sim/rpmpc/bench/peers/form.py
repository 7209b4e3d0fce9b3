"""The form that a peer is given: min |z|^2 with lower <= offsets theta + rows z <= upper.

It is the design's own condensed problem, so peers gain from its conditioning too.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from rpmpc.kinds.linear.design import design
from rpmpc.problem import Array, Problem

INFINITY = 1e30  # DAQP_INF and OSQP_INFTY


@dataclass(frozen=True, eq=False)
class Form:
    """Rows have unit length. The input is u_op + gain theta + first z."""

    problem: Problem
    rows: Array
    offsets: Array
    lower: Array
    upper: Array
    gain: Array
    first: Array
    softness: Array  # a violation s of a row costs s^2 / softness; zero is a hard row
    is_range: NDArray[np.bool_]  # the rows that hold an input's range

    @property
    def unit(self) -> float:
        """The least |z| that moves an input by its whole range."""
        return float((self.problem.u_scale / np.linalg.norm(self.first, axis=1)).min())


def least_distance(problem: Problem, *, slack_variables: bool) -> Form:
    """Each soft row has a variable for its violation, or else a softness."""
    condensed = design(problem).condensed
    n, listed = condensed.variables, condensed.rows
    rows = np.array([row.over_z[:n] for row in listed]).reshape(-1, n)
    first = np.pad(condensed.first, ((0, 0), (0, n - len(condensed.first))))
    softness, kept = np.zeros(len(rows)), np.ones(n, bool)
    for i, row in enumerate(listed):
        if not slack_variables and row.series >= 0 and not row.relaxable:
            softness[i], kept[row.width - 1] = rows[i, row.width - 1] ** 2, False
    lengths = np.linalg.norm(rows[:, kept], axis=1)
    offsets = np.array([row.over_parameters for row in listed]).reshape(-1, condensed.gain.shape[1])
    return Form(
        problem=problem,
        rows=rows[:, kept] / lengths[:, None],
        offsets=offsets / lengths[:, None],
        lower=np.maximum(np.array([row.lower for row in listed]) / lengths, -INFINITY),
        upper=np.minimum(np.array([row.upper for row in listed]) / lengths, INFINITY),
        gain=condensed.gain,
        first=first[:, kept],
        softness=softness / lengths**2,
        is_range=np.array([row.series < 0 and row.series % 2 == 1 for row in listed], bool),
    )


def triangular(form: Form) -> Form:
    """Turn z so that the leading rows are an upper triangle, which DAQP stores and scans as such.

    With the inputs' ranges as those rows this is the usual Cholesky form. The latest stage comes
    first, so that the early rows, which bind most often, are the shortest.
    """
    m, n = form.rows.shape
    chosen = np.sort(np.argsort(~form.is_range, kind="stable")[:n])
    order = np.concatenate([chosen[::-1], np.setdiff1d(np.arange(m), chosen)])
    square = np.pad(form.rows[chosen[::-1]], ((0, n - len(chosen)), (0, 0)))
    turn = scipy.linalg.rq(square)[1].T
    return replace(
        form,
        rows=(form.rows @ turn)[order],
        offsets=form.offsets[order],
        lower=form.lower[order],
        upper=form.upper[order],
        first=form.first @ turn,
        softness=form.softness[order],
        is_range=form.is_range[order],
    )
