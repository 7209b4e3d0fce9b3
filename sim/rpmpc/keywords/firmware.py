"""Keywords that choose, identify and restart the firmware, and solve a QP on it."""

from typing import Any

from rpmpc import qp
from rpmpc.common.constants import DEFAULT_SOLVER, Settings
from rpmpc.connection import check_identity
from rpmpc.keywords._common import keyword
from rpmpc.protocol import Identity
from rpmpc.suites import firmware_assertions
from rpmpc.suites.listener import LISTENER


@keyword
def use_firmware(
    spec: str | None = None, horizon: int | None = None, test_hooks: bool | None = None
) -> None:
    """Builds and starts a firmware, for the rest of the test or suite that calls this.

    ``spec`` is a file or an example's name; the default is the run's. ``test_hooks=True`` adds
    what `Provoke Hang` and `Provoke Fault` need. If your own ELF, or a board that is not
    flashed, holds something else, the test is skipped.
    """
    LISTENER.choose(spec, horizon, test_hooks)


@keyword
def identify() -> Identity:
    """Asks the firmware what it is.

    The answer has ``name``, ``fingerprint``, ``build_id``, ``protocol``, ``horizon``, ``states``,
    ``inputs``, ``outputs``, ``clock_hz``, ``stack_size``, ``stack_high_water``, ``last_reset``,
    ``test_hooks``, ``solvers``, ``overruns``, and ``details``: the firmware's own named values.
    """
    return LISTENER.station().connection.device.identify()


@keyword
def firmware_should_match_spec(spec: str | None = None, horizon: int | None = None) -> None:
    """Fails, naming both, unless the firmware was built from the spec; by default the run's."""
    check_identity(LISTENER.spec(spec, horizon).problem, identify())


@keyword
def clock_should_run_at(megahertz: float) -> None:
    """Fails if the firmware reports another clock, or that the Nucleo's 8 MHz is missing."""
    firmware_assertions.clock(LISTENER.station(), megahertz)


@keyword
def overruns_should_be_at_most(count: int) -> None:
    """Fails if more steps than this have outlasted their timer's period since the firmware started.

    Skips the test if the firmware does not report ``overruns``.
    """
    firmware_assertions.overruns(LISTENER.station(), count)


@keyword
def skip_on_own_image(reason: str) -> None:
    """Skips the test, with this reason, if the firmware is a user's own and not rpmpc's."""
    firmware_assertions.stock(LISTENER.station(), reason)


@keyword
def restart_chip() -> str:
    """Resets the chip, waits for it, and returns the cause that the firmware gives."""
    return firmware_assertions.restart(LISTENER.station())


@keyword
def image_should_not_hold_function(pattern: str) -> None:
    """Fails if the name of a function in the ELF matches a pattern, such as ``*provoke*``."""
    firmware_assertions.lacks_functions(LISTENER.station(), pattern)


@keyword
def solve_qp(
    file: str | None = None, solver: str = DEFAULT_SOLVER, start: list[float] | None = None
) -> qp.Solution:
    """Solves a QPS, MPS, MAT or NPZ file on the chip; by default, the paper's qptest.

    ``start``, such as ``[100, -50]``, is where ``rpm`` begins. The answer has ``status``,
    ``objective``, ``x``, ``iterations`` and ``cost``.
    """
    program = qp.read(file) if file else qp.qptest()
    return qp.solve(LISTENER.station().connection.device, program, Settings(solver), start)


@keyword
def optimum_should_be(solution: Any, objective: float, *x: float, tolerance: float = 1e-4) -> None:
    """Fails unless `Solve QP` found this objective, and this point if one is given.

    ``tolerance`` is absolute for values below 1, and relative for those above.
    """
    firmware_assertions.optimum(solution, objective, x, tolerance)
