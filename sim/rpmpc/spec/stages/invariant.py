"""The set from which the tail keeps every hard limit for ever (Gilbert and Tan, 1991).

Each limit gives a chain of rows, one for each sample of the tail, that ends at the first which the
others imply. Every row's successor then holds on the set, which is what makes it invariant. The
steady state stays a little further inside than any sample, so every chain does end.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rpmpc.problem import Array, Limit
from rpmpc.spec.stages.polytope import Polytope
from rpmpc.spec.stages.tail import Kept, Tail

MOST_ROWS = 400
LONGEST_CHAIN = 2 * MOST_ROWS
STEADY_ROOM = 4e-3  # of a limit's size
_SIDES_FOR_A_ROW = 3  # that may be found, before those that later ones imply are taken out
_WIDEST_SWING = 100.0  # sizes from rest, of a signal that is limited on one side only
_NOISE = 1e-11


class Side(NamedTuple):
    """sign x row . z <= bound. Sides with one `key` are of one row."""

    key: tuple[int, str, int]  # a place in `Tail.kept`, which of its chains, and a sample
    sign: float
    row: Array
    bound: float


def _sides(kept: Kept) -> list[tuple[float, float]]:
    return [(sign, x) for sign, x in ((1.0, kept.upper), (-1.0, -kept.lower)) if x < math.inf]


def _cleaned(row: Array) -> Array:
    return np.where(np.abs(row) > _NOISE, row, 0.0)


def steady_sides(tail: Tail, margins: Array) -> Iterator[Side]:
    """The limits on where the tail comes to rest, with these last margins."""
    for i, (kept, row) in enumerate(zip(tail.kept, _cleaned(tail.rows @ tail.rest), strict=True)):
        for sign, bound in _sides(kept):
            yield Side((i, "steady", 0), sign, row, bound - margins[i] - STEADY_ROOM)


def _chains(tail: Tail, margins: Array) -> Iterator[Iterator[Side]]:
    def chain(i: int, name: str, sign: float, row: Array, bounds: Array) -> Iterator[Side]:
        for sample, bound in enumerate(bounds):
            yield Side((i, name, sample), sign, _cleaned(row), float(bound))
            row = row @ tail.advance

    for i, (kept, row) in enumerate(zip(tail.kept, tail.rows, strict=True)):
        sides, swing = _sides(kept), row - row @ tail.rest
        yield from (chain(i, "value", sign, row, bound - margins[:, i]) for sign, bound in sides)
        if len(sides) == 1:  # without these, a chain need not end
            widest = _WIDEST_SWING * (1 + margins[-1, i]) - margins[:, i]
            yield from (chain(i, "swing", sign, swing, widest) for sign in (1.0, -1.0))


def invariant_set(tail: Tail, margins: Array, most_rows: int) -> tuple[Limit, ...] | None:
    """`margins` has a row for each sample from the horizon's end. None if the set is too large."""
    polytope, found = Polytope(len(tail.advance)), list(steady_sides(tail, margins[-1]))
    for side in found:
        polytope.add(side.sign * side.row, side.bound)
    chains = list(_chains(tail, margins))
    for _ in range(LONGEST_CHAIN):
        for chain in list(chains):
            side = next(chain)
            if polytope.implies(side.sign * side.row, side.bound):
                chains.remove(chain)
            else:
                polytope.add(side.sign * side.row, side.bound)
                found.append(side)
        if not chains or len(found) > _SIDES_FOR_A_ROW * most_rows:
            break
    if chains:
        return None

    needed: dict[tuple[int, str, int], dict[float, Side]] = {}
    for index, side in enumerate(found):
        polytope.move(index, side.bound + 1)
        if polytope.implies(side.sign * side.row, side.bound):
            polytope.move(index, math.inf)
        else:
            polytope.move(index, side.bound)
            needed.setdefault(side.key, {})[side.sign] = side
    limits = []
    for (i, _, _), sides in needed.items():
        below, above = (sides[sign].bound if sign in sides else math.inf for sign in (-1.0, 1.0))
        row = next(iter(sides.values())).row
        limits.append(tail.as_limit(f"{tail.kept[i].name} (terminal set)", row, -below, above))
    return tuple(limits) if len(limits) <= most_rows else None
