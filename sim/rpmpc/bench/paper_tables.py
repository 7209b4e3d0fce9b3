"""Our figures beside the paper's, and whether each of its claims holds in them."""

from collections.abc import Iterator, Sequence

from rpmpc.bench import paper
from rpmpc.bench.paper import THREE_SOLVERS, Experiments, Flight
from rpmpc.bench.table import Table

_THEIRS = [f"Paper: {solver}" for solver in THREE_SOLVERS]
_THEIR_MS = [f"Paper: {solver}, ms" for solver in THREE_SOLVERS]
_LITTLE = 2.0  # the most growth in cost that is called little; the paper's own is 1.2 to 1.5


def _mean(flight: Flight) -> str:
    return f"{flight.mean:,.0f}"


def _tolerance(tolerance: float, flights: Sequence[Flight]) -> list[str]:
    """A star marks a tolerance that was raised to what float32 resolves."""
    star = "*" if flights[0].tolerance_raised else ""
    worst = max(flight.error for flight in flights)
    return [f"{tolerance:.0e}{star}", *map(_mean, flights), f"{worst:.0e}"]


def _qptest(found: Experiments) -> Table:
    theirs = {s: f"{ms:g}" for s, ms in zip(THREE_SOLVERS, paper.QPTEST_MS, strict=True)}
    rows = [
        [
            q.solver,
            "({:g}, {:g})".format(*paper.FAR_START) if q.far_start else "default",
            q.status,
            "" if q.objective is None else f"{q.objective:.6f}",
            f"{q.instructions:,}",
            "" if q.far_start else theirs.get(q.solver, ""),
        ]
        for q in found.qptest
    ]
    headings = ["Solver", "Start", "Status", "Objective", "Instructions", "Paper, ms"]
    return Table(f"qptest, whose optimum is {paper.QPTEST_OPTIMUM}", headings, rows)


def _claims(found: Experiments) -> Iterator[tuple[str, bool, str]]:
    at, horizons = found.flight, paper.HORIZONS
    off = max(abs((q.objective or 0.0) - paper.QPTEST_OPTIMUM) for q in found.qptest)
    yield "The three solvers reach qptest's optimum", off < 1e-5, f"within {off:.0e}"
    (far,) = (q for q in found.qptest if q.solver == "rpm" and q.far_start)
    reached = far.status == "optimal" and abs((far.objective or 0.0) - paper.QPTEST_OPTIMUM) < 1e-5
    yield "rpm converges from an infeasible start", reached, f"qptest ends {far.status}"
    flights = [at(solver, n) for solver in THREE_SOLVERS for n in horizons]
    passed, error = sum(f.passed for f in flights), max(f.error for f in flights)
    evidence = f"{passed} of {len(flights)} flights pass; inputs within {error:.0e} of their range"
    yield "All three track alike, within the limits", passed == len(flights), evidence
    for other in ("ipm", "asm"):
        ratios = [at("rpm", n).mean / at(other, n).mean for n in horizons]
        evidence = f"rpm's mean is {min(ratios):.3g} to {max(ratios):.3g} times {other}'s"
        yield f"rpm is faster than {other}", max(ratios) < 1, evidence
    rpm, ipm = (max(at(s, n).rcso or 0.0 for n in paper.RCSO) for s in ("rpm", "ipm"))
    evidence = f"at most {rpm:.0e} for rpm and {ipm:.0e} for ipm"
    # Below this, the difference between two flights is float32's rounding.
    yield "ipm is less optimal than rpm (RCSO)", ipm > max(rpm, 1e-5), evidence
    growth = at("rpm", horizons[-1]).mean / at("rpm", horizons[0]).mean
    evidence = f"it grows {growth:.1f} times from N = {horizons[0]} to {horizons[-1]}"
    yield "rpm's cost hardly depends on the horizon", growth < _LITTLE, evidence
    means = [at("rpm", slack=tolerance).mean for tolerance in paper.SLACK_RPM_MS]
    growth = max(means) / min(means)
    evidence = f"it varies {growth:.2f} times, but float32 cannot resolve the finer ones"
    yield "A finer slack tolerance costs rpm little", growth < _LITTLE, evidence


def tables(found: Experiments) -> dict[str, Table]:
    solvers, at = list(dict.fromkeys(flight.solver for flight in found.flights)), found.flight
    if not solvers:
        return {}
    rcso = [
        [
            str(n),
            *(f"{at(s, n).rcso:.1e}" for s in solvers),
            *(f"{x:.2e}" if x else "0" for x in theirs),
        ]
        for n, theirs in paper.RCSO.items()
    ]
    horizon = [
        [str(n), *(_mean(at(s, n)) for s in solvers), *map(str, theirs)]
        for n, theirs in paper.HORIZON_MS.items()
    ]
    slack = [
        [*_tolerance(t, [at(s, slack=t) for s in solvers]), str(theirs)]
        for t, theirs in paper.SLACK_RPM_MS.items()
    ]
    optimality = [
        [*_tolerance(t, [at(s, optimality=t) for s in solvers]), *map(str, theirs)]
        for t, theirs in paper.OPTIMALITY_MS.items()
    ]
    claims = _claims(found) if set(THREE_SOLVERS) <= set(solvers) else iter(())
    by_tolerance = ["Tolerance", *solvers, "Worst error"]
    return {
        "qptest": _qptest(found),
        "rcso": Table("Relative cumulative suboptimality", ["N", *solvers, *_THEIRS], rcso),
        "horizon": Table("Mean instructions by horizon", ["N", *solvers, *_THEIR_MS], horizon),
        "slack": Table(
            "Mean instructions by slack tolerance (*: raised to what float32 resolves)",
            [*by_tolerance, _THEIR_MS[-1]],
            slack,
        ),
        "optimality": Table(
            "Mean instructions by optimality tolerance", [*by_tolerance, *_THEIR_MS], optimality
        ),
        "claims": Table(
            "The paper's claims",
            ["Claim", "Holds here", "Evidence"],
            [[claim, "yes" if holds else "no", evidence] for claim, holds, evidence in claims],
        ),
    }
