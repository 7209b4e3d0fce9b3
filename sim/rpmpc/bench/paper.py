"""The experiments of Sharma et al. (arXiv:2201.02697), flown on the firmware, and their figures."""

from collections.abc import Sequence
from dataclasses import dataclass

from rpmpc import qp
from rpmpc.common.constants import Settings
from rpmpc.connection import Connection, connect
from rpmpc.spec import Spec, load
from rpmpc.verdict.result import Result, fly_on

HORIZONS = (5, 10, 20, 30, 50)
MAIN_HORIZON = 10
THREE_SOLVERS = ("asm", "ipm", "rpm")
FAR_START = (-1000.0, 1000.0)  # breaks three of qptest's limits

# Their tables. Times are milliseconds on a Nucleo-F746ZG, in the order of THREE_SOLVERS.
QPTEST_OPTIMUM = 4.371875
QPTEST_MS = (50.0, 4.0, 4.0)
RCSO = {5: (0.0, 2.31e-2, 4.73e-3), 10: (0.0, 5.12e-3, 4.12e-5)}
HORIZON_MS = {
    5: (7.1, 5.1, 4.6),
    10: (7.5, 5.1, 4.6),
    20: (7.5, 5.1, 5.4),
    30: (8.5, 5.6, 5.4),
    50: (16.0, 5.7, 5.5),
}
SLACK_RPM_MS = {1e-4: 1.9, 1e-6: 2.1, 1e-9: 2.4, 1e-12: 2.8, 1e-15: 2.8, 1e-18: 2.9}
OPTIMALITY_MS = {
    1e-4: (10.5, 11.6, 4.1),
    1e-6: (10.6, 12.1, 4.6),
    1e-9: (10.8, 12.6, 1.1),
    1e-12: (11.1, 13.3, 2.8),
}


@dataclass(frozen=True)
class Flight:
    """The Citation's scenario in closed loop. A tolerance of zero is the default."""

    solver: str
    horizon: int
    slack_tolerance: float
    optimality_tolerance: float
    tolerance_raised: bool
    mean: float  # instructions a step
    error: float  # the worst, as a fraction of the input's range
    rcso: float | None  # against the float64 reference; measured only at the default tolerances
    passed: bool


@dataclass(frozen=True)
class Qptest:
    solver: str
    far_start: bool
    status: str
    objective: float | None
    instructions: int


@dataclass(frozen=True)
class Experiments:
    flights: list[Flight]
    qptest: list[Qptest]

    def flight(
        self, solver: str, horizon: int = MAIN_HORIZON, slack: float = 0, optimality: float = 0
    ) -> Flight:
        return next(
            f
            for f in self.flights
            if (f.solver, f.horizon, f.slack_tolerance, f.optimality_tolerance)
            == (solver, horizon, slack, optimality)
        )


def _fly(connection: Connection, spec: Spec, settings: Settings) -> tuple[Flight, Result]:
    result = fly_on(connection, spec.problem, spec.scenario, settings)
    flight = Flight(
        solver=settings.solver,
        horizon=spec.problem.horizon,
        slack_tolerance=settings.slack_tolerance,
        optimality_tolerance=settings.optimality_tolerance,
        tolerance_raised=result.tolerance_raised,
        mean=float(result.cost.mean()),
        error=float(result.verdict.errors.max()),
        rcso=result.rcso if settings == Settings(settings.solver) else None,
        passed=result.verdict.passed,
    )
    return flight, result


def _qptest(connection: Connection, solver: str, far: bool) -> Qptest:
    found = qp.solve(connection.device, qp.qptest(), Settings(solver), FAR_START if far else None)
    return Qptest(solver, far, found.status, found.objective, found.cost)


def at_horizon(horizon: int, solvers: Sequence[str]) -> tuple[Experiments, list[Result]]:
    """That horizon's experiments, and the flights for the tracking plot if they are among them."""
    spec, main = load("citation", horizon), horizon == MAIN_HORIZON
    settings = [Settings(solver) for solver in solvers]
    if main:
        settings += [Settings(s, slack_tolerance=t) for s in solvers for t in SLACK_RPM_MS]
        settings += [Settings(s, optimality_tolerance=t) for s in solvers for t in OPTIMALITY_MS]
    with connect(spec.problem, "unicorn") as connection:
        flown = [_fly(connection, spec, each) for each in settings]
        starts = [(s, False) for s in solvers] + [(s, True) for s in solvers if s.startswith("rpm")]
        qptest = [_qptest(connection, *start) for start in starts if main]
    tracking = [r for _, r in flown[: len(solvers)] if main and r.settings.solver in THREE_SOLVERS]
    return Experiments([flight for flight, _ in flown], qptest), tracking
