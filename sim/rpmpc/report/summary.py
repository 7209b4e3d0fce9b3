"""A flight's figures: as data for summary.json, and as rows of text for people."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from rpmpc.common.constants import Settings
from rpmpc.problem import Problem
from rpmpc.toolchain import Firmware
from rpmpc.verdict.cost import closed_loop_cost
from rpmpc.verdict.limits import LimitRecord
from rpmpc.verdict.result import Result

FORMAT = 1
_LIMIT_KINDS = ("input", "slew", "limit")


def finite(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if value is not None and math.isfinite(value) else None


def _spread(values: np.ndarray) -> dict[str, float]:
    return {"mean": float(values.mean()), "worst": int(values.max())}


def _limit(record: LimitRecord) -> dict[str, Any]:
    return {
        "name": record.limit.name,
        "soft": record.limit.soft_weight is not None,
        "lower": finite(record.limit.lower),
        "upper": finite(record.limit.upper),
        "least": finite(record.values.min()),
        "greatest": finite(record.values.max()),
        "steps_outside": int(record.broken.sum()),
    }


def _numbers_in(settings: Settings) -> dict[str, Any]:
    return {name: value for name, value in asdict(settings).items() if name != "solver"}


def changed_settings(settings: Settings) -> str:
    """Those that are not at their default."""
    chosen = (f"{name} = {value}" for name, value in _numbers_in(settings).items() if value)
    return ", ".join(chosen) or "defaults"


def identity(
    problem: Problem, target: str, settings: Settings, firmware: Firmware | None
) -> dict[str, Any]:
    """What was tested, and how."""
    image = ("build_id", "compiler", "flash", "ram")
    return {
        "rpmpc": version("rpmpc"),
        "name": problem.name,
        "fingerprint": problem.fingerprint,
        "horizon": problem.horizon,
        "target": target,
        "solver": settings.solver,
        "settings": _numbers_in(settings),
        "firmware": firmware and {key: getattr(firmware, key) for key in image},
    }


def summary(result: Result) -> dict[str, Any]:
    """The content of summary.json; docs/results.md describes it."""
    verdict = result.verdict
    return {
        "format": FORMAT,
        "passed": verdict.passed,
        **identity(result.problem, result.target, result.settings, result.firmware),
        "steps": len(result.inputs),
        "tolerance_raised": result.tolerance_raised,
        "statuses": verdict.counts,
        "worst_error": verdict.worst_error,
        "limits": [_limit(record) for record in verdict.limits],
        "iterations": _spread(result.iterations),
        **({result.cost_unit: _spread(result.cost)} if result.cost_unit else {}),
        "closed_loop_cost": finite(closed_loop_cost(result)),
        "rcso": finite(result.rcso),
        "failures": [asdict(failure) for failure in verdict.failures],
    }


def _limits_kept(result: Result) -> str:
    if any(failure.kind in _LIMIT_KINDS for failure in result.verdict.failures):
        return "no"
    outside = [
        f"{record.limit.name}{' (soft)' if record.limit.soft_weight is not None else ''} "
        f"outside by up to {np.fmax.reduce(record.excess):.3g} on {_steps(record.broken.sum())}"
        for record in result.verdict.limits
        if record.broken.any()
    ]
    return "; ".join(["input and slew limits, yes", *outside]) if outside else "yes"


def _steps(count: int) -> str:
    return f"{count:,} step{'' if count == 1 else 's'}"


def _statuses(result: Result) -> str:
    return ", ".join(f"{n:,} {status}" for status, n in result.verdict.counts.items() if n)


def _worst_difference(result: Result) -> str:
    """Over the steps called optimal; and over the others, if one of them is further."""
    errors = np.nan_to_num(result.verdict.errors, nan=-1.0)
    optimal = np.where(result.status == "optimal", errors, -1.0)
    text = _difference(result, int(optimal.argmax())) if optimal.max() >= 0 else "no optimal step"
    if errors.max() > optimal.max():
        k = int(errors.argmax())
        text += f" ({result.status[k]}: {_difference(result, k)})"
    return text


def _difference(result: Result, k: int) -> str:
    differences = np.abs(result.inputs[k] - result.verdict.optimal_inputs[k])
    worst = int(np.argmax(differences / result.problem.u_scale))
    return f"{differences[worst]:.1e} {result.problem.inputs[worst].unit}".rstrip()


def table(results: Sequence[Result]) -> list[tuple[str, list[str]]]:
    """Each row's heading, and its text for each flight. The flights share a target."""
    rows: dict[str, Callable[[Result], str]] = {
        "Target": lambda r: r.target,
        "Solver": lambda r: r.settings.solver,
        "Steps": _statuses,
        "Limits kept": _limits_kept,
        "Worst difference from float64": _worst_difference,
        "Iterations, mean / worst": lambda r: f"{r.iterations.mean():.1f} / {r.iterations.max():,}",
    }
    if unit := results[0].cost_unit:
        rows[f"{unit.capitalize()}, mean"] = lambda r: f"{r.cost.mean():,.0f}"
        rows[f"{unit.capitalize()}, worst"] = lambda r: f"{r.cost.max():,}"
    if firmware := results[0].firmware:
        rows["Flash"] = lambda _: f"{firmware.flash:,} B"
        rows["RAM"] = lambda _: f"{firmware.ram:,} B"
    return [(heading, [text(result) for result in results]) for heading, text in rows.items()]


def notes(results: Sequence[Result]) -> list[str]:
    """What a reader should know that the table does not say."""
    passed = [result.verdict for result in results if result.verdict.passed]
    hard = [x for verdict in passed for x in verdict.limits if x.limit.soft_weight is None]
    broken = ", ".join(dict.fromkeys(x.limit.name for x in hard if x.broken.any()))
    said = {
        f"The plant went outside a hard limit ({broken}). The start, a gust, noise, model error or "
        "a step that was not optimal took it there.": broken,
        "A tolerance was finer than float32 can resolve, and was raised to its resolution.": any(
            result.tolerance_raised for result in results
        ),
        "Relaxed steps could not meet the hard limits, and violated them least.": any(
            verdict.counts["relaxed"] for verdict in passed
        ),
        "Steps that a cap or a budget stopped need not be optimal.": any(
            verdict.capped for verdict in passed
        ),
        "On inaccurate steps, float32 or a loose tolerance left the optimum in doubt.": any(
            verdict.counts["inaccurate"] for verdict in passed
        ),
    }
    return [note for note, applies in said.items() if applies]
