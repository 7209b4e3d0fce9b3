"""Finding signals by name, and reading values that are given by signal."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from rpmpc.problem import Array
from rpmpc.spec.faults import Faults, MismatchError, counted
from rpmpc.spec.spelling import suggestion


def canonical(name: str) -> str:
    """One form for names that look the same, however their accents are encoded."""
    return unicodedata.normalize("NFC", name).strip()


def position(name: str, names: Sequence[str], kind: str) -> int:
    """Where a name stands among the signals of a kind."""
    known = [canonical(each) for each in names]
    if canonical(name) not in known:
        raise MismatchError(f"There is no {kind} named {name!r}. {suggestion(name, names)}", kind)
    return known.index(canonical(name))


def reference_noun(tracked: Sequence[int]) -> str:
    """What to call the signals that have a reference."""
    return "output or tracked input" if tracked else "output"


def by_signal(
    given: Array | dict[str, float] | None,
    names: Sequence[str],
    kind: str,
    key: str,
    faults: Faults,
    default: Array | float = 0.0,
) -> Array:
    """A value for each signal, from a list of all of them or a table of some."""
    values = np.full(len(names), default, dtype=float)
    if isinstance(given, dict):
        for name, value in given.items():
            with faults.at(f"{key}.{name}"):
                values[position(name, names, kind)] = value
    elif given is not None:
        if given.size == len(names) and given.squeeze().ndim <= 1:
            return given.ravel()
        with faults.at(key):
            raise MismatchError(
                f"It has {counted(given.size, 'value')} for {counted(len(names), kind)}. Give a "
                f"flat list in the order {', '.join(names)}, or some by name, as "
                "{ NAME = value }.",
                kind,
            )
    return values


def refuse_negative(values: Array, key: str, faults: Faults) -> None:
    if (values < 0).any():
        faults.add(key, f"{values.min():g} is negative. Give a standard deviation of 0 or more.")
