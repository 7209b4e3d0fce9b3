"""The worst step against the sample time."""

from dataclasses import dataclass
from typing import Self

from rpmpc.kinds import sample_cycles
from rpmpc.loop.run import Run
from rpmpc.spec.types import Chip


@dataclass(frozen=True)
class Deadline:
    """An emulator's instructions are taken as a cycle each; a chip's stalls add to them."""

    worst: int
    unit: str | None  # "instructions" or "cycles"; anything else cannot be judged
    cycles: int  # in the sample time
    clock_hz: float
    overruns: int = 0  # steps that outlasted the period of the firmware's own timer

    @classmethod
    def of(cls, run: Run, chip: Chip) -> Self:
        cycles = sample_cycles(run.problem, chip)
        return cls(int(run.cost.max()), run.cost_unit, cycles, chip.clock_hz, run.overruns)

    @property
    def met(self) -> bool | None:
        """None where the target counts nothing, or its counter has stopped."""
        if self.overruns:
            return False
        is_counted = self.worst and self.unit in ("instructions", "cycles")
        return self.worst <= self.cycles if is_counted else None

    def __str__(self) -> str:
        if self.overruns:
            return (
                f"the firmware counted {self.overruns:,} overrun{'s' * (self.overruns > 1)} of "
                f"its timer's period, and the worst step takes {self.worst:,} {self.unit}"
            )
        if self.unit and not self.worst:
            return f"every step took 0 {self.unit}, so the cycle counter is not running"
        if self.met is None:
            return "the target counts neither instructions nor cycles"
        share = 100 * self.worst / max(self.cycles, 1)
        text = (
            f"the worst step takes {self.worst:,} {self.unit}, and the sample time has "
            f"{self.cycles:,} cycles at {self.clock_hz / 1e6:g} MHz "
            f"({share:{'.2g' if share < 10 else ',.0f'}}% used)"
        )
        if self.unit == "instructions" and self.met:
            text += ", at one cycle an instruction: a chip's stalls add to that"
        return text
