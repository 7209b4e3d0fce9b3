"""A campaign's totals, gathered one batch at a time."""

import heapq
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from rpmpc.campaign.batch import bin_top
from rpmpc.campaign.recipe import Recipe
from rpmpc.campaign.records import Batch, Climb, Found, Row, Table
from rpmpc.kinds import kind_of
from rpmpc.kinds.base import Ceiling
from rpmpc.problem import Array

LISTED = 3  # runs in each of the report's lists
LISTED_FAILURES = 10
STARTS = 4  # costly steps that the search starts from

RANKINGS: dict[str, Callable[[Row], float]] = {
    "cost": lambda row: row.worst_cost,
    "error": lambda row: row.worst_error,
    "excess": lambda row: row.worst_excess,
    "settling": lambda row: np.inf if row.settling_time is None else row.settling_time,
}


@dataclass(eq=False)
class Findings:
    """Add the batches in order, and then the climbs."""

    recipe: Recipe
    statuses: Counter[str] = field(default_factory=Counter)
    failures: Counter[str] = field(default_factory=Counter)  # steps, by kind
    histogram: Counter[int] = field(default_factory=Counter)
    settling: Counter[float | None] = field(default_factory=Counter)  # runs, by seconds
    failed_runs: int = 0
    runs_outside: int = 0
    steps_outside: int = 0
    total_cost: int = 0
    failed: list[Row] = field(default_factory=list)  # the first few
    worst: dict[str, list[Row]] = field(default_factory=dict)  # by ranking
    lowest: dict[str, Array] = field(default_factory=dict)
    highest: dict[str, Array] = field(default_factory=dict)
    samples: list[dict[str, Table]] = field(default_factory=list)
    visited: Table = field(default_factory=list)
    starts: list[Found] = field(default_factory=list)
    climbs: list[Climb] = field(default_factory=list)

    def add(self, batch: Batch) -> None:
        for row in batch.rows:
            self.statuses.update(row.statuses)
            self.failures.update(row.failures)
            self.settling[row.settling_time] += 1
            self.failed_runs += bool(row.failures)
            self.runs_outside += bool(row.steps_outside)
            self.steps_outside += row.steps_outside
            self.total_cost += row.total_cost
        self.histogram.update(batch.histogram)
        self.failed = (self.failed + [row for row in batch.rows if row.failures])[:LISTED_FAILURES]
        for name, rank in RANKINGS.items():
            self.worst[name] = heapq.nlargest(LISTED, self.worst.get(name, []) + batch.rows, rank)
        for name, low in batch.lowest.items():
            high = batch.highest[name]
            self.lowest[name] = np.fmin(self.lowest.get(name, low), low)
            self.highest[name] = np.fmax(self.highest.get(name, high), high)
        self.samples += batch.samples
        states = np.array(self.visited + batch.visited)
        self.visited = [states.min(axis=0).tolist(), states.max(axis=0).tolist()]
        starts = self.starts + ([batch.costliest] if batch.costliest else [])
        self.starts = heapq.nlargest(STARTS, starts, lambda start: start.cost)

    @property
    def steps(self) -> int:
        return self.statuses.total()

    @property
    def worst_flown(self) -> int:
        return self.worst["cost"][0].worst_cost

    @property
    def worst_searched(self) -> Found | None:
        return max((climb.best for climb in self.climbs), key=lambda x: x.cost, default=None)

    @property
    def worst_found(self) -> int:
        return max(self.worst_flown, self.worst_searched.cost if self.worst_searched else 0)

    @property
    def failed_climb(self) -> Climb | None:
        return next((climb for climb in self.climbs if climb.failed), None)

    @cached_property
    def ceiling(self) -> Ceiling:
        return kind_of(self.recipe.spec.problem).ceiling(self.recipe.spec.settings)

    @property
    def sample_cycles(self) -> int:
        """The sample time, in cycles of the chip's clock; 0 on the host."""
        return round(self.recipe.spec.problem.sample_time * self.recipe.clock_hz)

    def cost_percentile(self, share: float) -> int:
        """A cost that this share of the steps does not exceed; at most 2.2% above the least."""
        return min(bin_top(_percentile(self.histogram, share)), self.worst_flown)

    def settling_percentile(self, share: float) -> float | None:
        """Over the runs that settled."""
        settled = {time: runs for time, runs in self.settling.items() if time is not None}
        return _percentile(settled, share) if settled else None

    def faults(self) -> list[str]:
        """Why the campaign fails, a sentence each."""
        recipe, worst, faults = self.recipe, self.worst_found, []
        if self.failed_runs:
            first = f"Run {self.failed[0].run}, {self.failed[0].first_failure}"
            faults.append(f"{self.failed_runs:,} of {recipe.runs:,} runs are wrong. {first}")
        if self.failed_climb:
            faults.append(f"The search found a wrong step. {self.failed_climb.first_failure}")
        took = f"The worst step found takes {worst:,} {recipe.cost_unit}"
        if self.sample_cycles and worst > self.sample_cycles:
            faults.append(
                f"{took}, and the sample time has {self.sample_cycles:,} cycles. Set a budget, "
                "or shorten the horizon."
            )
        if recipe.is_stock and recipe.cost_unit == "instructions" and worst > self.ceiling.step:
            faults.append(
                f"{took}, over the ceiling of {self.ceiling.step:,}. This is a fault in rpmpc: "
                "report it with the spec."
            )
        return faults


Key = TypeVar("Key", int, float)


def _percentile(counts: Mapping[Key, int], share: float) -> Key:
    keys = sorted(counts)
    totals = np.cumsum([counts[key] for key in keys])
    return keys[int(np.searchsorted(totals, share * totals[-1]))]
