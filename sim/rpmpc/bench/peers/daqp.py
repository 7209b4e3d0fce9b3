"""DAQP in float32, in whichever of its set-ups does best on the very steps that are counted."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from rpmpc.bench.contender import Contender
from rpmpc.bench.peers.adapter import build_peer
from rpmpc.bench.peers.fetch import daqp_sources
from rpmpc.bench.peers.form import Form, least_distance, triangular
from rpmpc.bench.recording import Recording
from rpmpc.bench.replay import playing
from rpmpc.loop.verdict import TOLERANCE
from rpmpc.problem import Problem

PRIMAL_TOLERANCES = (1e-7, 1e-6, 1e-5, 1e-4)  # of an input's range
SINGULAR_TOLERANCES = (3.7e-11, 1e-6)  # its default, and one that float32 can resolve
NEARLY_AS_FAST = 1.01

_UNITS = ("daqp.c", "auxiliary.c", "factorization.c")


def _build(form: Form, triangle_rows: int) -> Contender:
    folder = daqp_sources()
    paths = [*(folder / "include").glob("*.h"), *(folder / "src" / unit for unit in _UNITS)]
    triangle = form.rows[:triangle_rows]
    tables = {
        "Rinv": triangle[np.triu_indices(triangle_rows, m=triangle.shape[1])],
        "M": form.rows[triangle_rows:],
        "softness": form.softness if form.softness.any() else np.empty(0),
    }
    flags = [
        "-DDAQP_SINGLE_PRECISION",
        *([] if form.softness.any() else ["-DDAQP_NO_SOFT_WEIGHTS"]),
    ]
    return build_peer(
        "daqp",
        form,
        {f"daqp/{path.name}": path.read_bytes() for path in paths},
        flags,
        {name: table for name, table in tables.items() if table.size},
        triangle_rows=triangle_rows,
    )


def builds(problem: Problem) -> Iterator[tuple[Contender, str, float]]:
    """DAQP with each form of the problem, the form's name, and its unit of length."""
    softened = {False: ", its own soft rows", True: ", slack variables"}
    if not any(limit.soft_weight for limit in problem.limits):
        softened = {False: ""}
    for slack_variables, words in softened.items():
        form = least_distance(problem, slack_variables=slack_variables)
        yield _build(triangular(form), min(form.rows.shape)), f"Cholesky form{words}", form.unit
        yield _build(form, 0), f"causal form{words}", form.unit


def tuned(recordings: Sequence[Recording]) -> Contender:
    """Of the set-ups that are as accurate as rpmpc promises, and within 1% of the fastest, the most
    accurate. Speed is the geometric mean of the mean and the worst step.
    """
    tried = []
    for built, words, unit in builds(recordings[0].problem):
        with playing(built) as player:
            for primal, singular, warm in product(PRIMAL_TOLERANCES, SINGULAR_TOLERANCES, (1, 0)):
                options = (primal * unit, singular, warm)
                replays = [player.replay(recording, options) for recording in recordings]
                counts = np.concatenate([replay.instructions for replay in replays])
                error = max(replay.errors.max() for replay in replays)
                setup = (
                    f"{words}, {'warm' if warm else 'cold'} start, "
                    f"primal_tol {options[0]:.1e}, sing_tol {singular:g}"
                )
                cost = np.sqrt(counts.mean() * counts.max())
                tried.append((error, cost, replace(built, options=options, setup=setup)))
    allowed = max(TOLERANCE, 2 * min(error for error, _, _ in tried))
    fastest = min(cost for error, cost, _ in tried if error <= allowed)
    fast = [entry for entry in tried if entry[1] <= NEARLY_AS_FAST * fastest]
    return min(fast, key=lambda entry: entry[:2])[2]
