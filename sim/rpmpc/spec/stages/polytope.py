"""A polytope that grows a row at a time, and says whether it already implies one."""

import highspy
import numpy as np

from rpmpc.problem import Array

_IMPLIED = 1e-9
_OPTIONS: dict[str, str | float] = {
    "output_flag": False,
    "presolve": "off",
    "small_matrix_value": 1e-12,
    "simplex_strategy": 4,
}


class Polytope:
    """The points z, whose last entry is 1, with row . z <= bound for each row."""

    def __init__(self, size: int) -> None:
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        endless = np.full(size - 1, np.inf)
        self._highs.addVars(size, np.append(-endless, 1.0), np.append(endless, 1.0))
        self._columns = np.arange(size, dtype=np.int32)

    def add(self, row: Array, bound: float) -> None:
        self._highs.addRow(-np.inf, bound, len(row), self._columns, row)

    def move(self, index: int, bound: float) -> None:
        self._highs.changeRowBounds(index, -np.inf, bound)

    def _maximise(self, row: Array) -> highspy.HighsModelStatus:
        self._highs.changeColsCost(len(row), self._columns, -row)
        self._highs.run()
        return self._highs.getModelStatus()

    def implies(self, row: Array, bound: float) -> bool:
        """False too if the solver cannot tell."""
        if self._maximise(row) != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()
            return False
        return bool(-self._highs.getObjectiveValue() <= bound + _IMPLIED)

    def is_empty(self) -> bool:
        return self._maximise(np.zeros(len(self._columns))) != highspy.HighsModelStatus.kOptimal
