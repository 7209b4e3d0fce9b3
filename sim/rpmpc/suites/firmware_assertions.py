"""What a suite can require of a firmware, apart from its flights."""

from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase

import numpy as np

from rpmpc.protocol import FaultError, ResetError
from rpmpc.qp import Solution
from rpmpc.suites.rig import NotHere, Station
from rpmpc.targets.chip.image import Image


def _image(station: Station) -> Image:
    stock(station, "Its functions are not looked up.")
    if not (firmware := station.connection.firmware):
        raise NotHere("There is no ELF of what runs: it is the host's program, or another build.")
    return Image(firmware.elf)


def clock(station: Station, megahertz: float) -> None:
    if not station.connection.target.cost_unit:
        raise NotHere(f"The {station.connection.target.name} has no clock to report.")
    identity = station.connection.device.identify()
    if (found := identity.clock_hz / 1e6) != megahertz:
        raise AssertionError(f"The clock runs at {found:g} MHz, not {megahertz:g}.")
    if identity.is_stock and identity.clock_source == "hsi":
        raise AssertionError("The clock runs from the internal oscillator: the 8 MHz is missing.")


def stock(station: Station, why: str) -> None:
    if not station.connection.identity.is_stock:
        raise NotHere(f"This is not rpmpc's own firmware. {why}")


def overruns(station: Station, most: int) -> None:
    if (count := station.connection.device.identify().overruns) is None:
        raise NotHere("The firmware does not count overruns.")
    if count > most:
        raise AssertionError(f"The firmware has counted {count} overruns, more than {most}.")


def restart(station: Station) -> str:
    """The cause that the firmware gives afterwards."""
    station.connection.target.reset()
    return station.connection.device.identify().last_reset


def stopped_by(provoke: Callable[[], None]) -> ResetError:
    """The report of a hang or a fault."""
    try:
        provoke()
    except ResetError as report:
        return report
    raise AssertionError("The firmware carried on.")


def fault_in(station: Station, report: ResetError, function: str) -> None:
    if not isinstance(report, FaultError):
        raise AssertionError(f"No fault was reported, but: {report}")
    if (image := _image(station)).function_at(report.pc) != function:
        raise AssertionError(f"The fault is in {image.place(report.pc)}, not in {function}.")


def lacks_functions(station: Station, pattern: str) -> None:
    if found := [f.name for f in _image(station).functions if fnmatchcase(f.name, pattern)]:
        raise AssertionError(f"The image holds {', '.join(found)}.")


def wire_damaged(station: Station, least: int) -> None:
    if station.wire.faults < least:
        raise AssertionError(
            f"The wire damaged {station.wire.faults} frames or bytes, fewer than {least}."
        )


def optimum(solution: Solution, objective: float, x: Sequence[float], tolerance: float) -> None:
    if solution.status != "optimal" or solution.objective is None or solution.x is None:
        raise AssertionError(f"The status is {solution.status}, not optimal.")
    if not abs(solution.objective - objective) <= tolerance * max(1, abs(objective)):
        raise AssertionError(
            f"The objective is {solution.objective:.8g}, not within {tolerance} of {objective}."
        )
    if x and not (len(x) == len(solution.x) and np.allclose(solution.x, x, tolerance, tolerance)):
        raise AssertionError(
            f"The solution is {solution.x.tolist()}, not within {tolerance} of {list(x)}."
        )
