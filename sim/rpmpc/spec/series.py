"""A signal over time: a number, [step, value] pairs, a value for every step, or a CSV column."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array
from rpmpc.spec.archives import read_array
from rpmpc.spec.faults import counted
from rpmpc.spec.files import ARCHIVES, locate
from rpmpc.spec.series_sheet import read_column


@dataclass(frozen=True, eq=False)
class Series:
    """Values, each held from its step until the next."""

    starts: Array
    values: Array

    @property
    def length(self) -> int:
        return int(min(self.starts[-1], 1e18)) + 1

    def sampled(self, steps: int, before: float) -> Array:
        held = np.searchsorted(self.starts, np.arange(steps), side="right")
        return np.concatenate([[before], self.values])[held]


@dataclass(frozen=True)
class Source:
    """What it takes to read a series."""

    folder: Path
    signals: Sequence[str]  # all that a column may be named after
    steps: int | None
    sample_time: float


def read_series(given: Array | str, name: str, source: Source) -> Series:
    if isinstance(given, str):
        path, part = locate(given, source.folder)
        if path.suffix.lower() not in ARCHIVES:
            return Series(*read_column(path, part, name, source.signals, source.sample_time))
        given = read_array(path, part, name)
        if given.shape == (2,):  # MATLAB's one pair
            given = given[None]
    if given.size == 1:
        return Series(np.zeros(1), given.reshape(1))
    if given.ndim == 2 and given.shape[1] == 1:
        given = given.ravel()
    if given.ndim == 2 and given.shape[1] == 2:
        return _from_pairs(given[:, 0], given[:, 1])
    if given.ndim == 1 and given.size >= (source.steps or 3):
        return Series(np.arange(given.size, dtype=float), given)
    raise RpmpcError(
        f"It has {counted(given.size, 'number')}, not in pairs. Give [step, value] pairs, as "
        "[[0, 1.0], [30, 2.0]], or one number, or a flat list with a value for every step."
    )


def _from_pairs(starts: Array, values: Array) -> Series:
    if (odd := starts[(starts < 0) | (starts != np.round(starts))]).size:
        raise RpmpcError(f"{odd[0]:g} is not a step. Give whole numbers from 0, not seconds.")
    if (back := np.flatnonzero(np.diff(starts) <= 0)).size:
        before, after = starts[back[0] : back[0] + 2]
        raise RpmpcError(f"Step {after:g} follows step {before:g}. List steps in rising order.")
    return Series(starts, values)
