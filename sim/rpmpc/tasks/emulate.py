"""The `emulate` task."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from invoke.context import Context

from rpmpc.errors import RpmpcError
from rpmpc.tasks._common import HORIZON_HELP, SPEC_HELP, TARGET_HELP, read_spec, task, whole_number


def _fraction(flag: str, text: str | None) -> float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        raise RpmpcError(f"--{flag} is {text!r}. Give a number, such as 1e-6.") from None


@task(
    optional=["board"],
    help={
        "spec": SPEC_HELP,
        "solver": "asm, rpm, ipm or rpm-exact; several with commas, or all (default: the spec's)",
        "horizon": HORIZON_HELP,
        "target": TARGET_HELP,
        "out": "Folder for the results (default: runs/NAME)",
        "board": "Fly on a Nucleo: found by itself, or at this port, serial number or URL",
        "flash": "With --no-flash, the board must already hold this spec's firmware",
        "steps": "Control steps, in place of the spec's",
        "budget": "Instructions (cycles on a board) at which a step stops early; 0 is none",
        "max_iterations": "The iteration cap; 0 is the solver's default",
        "slack_tolerance": "How far a limit may be exceeded, relative; 0 is the default",
        "optimality_tolerance": "How far from stationary a step may be, relative; 0 is the default",
    },
)
def emulate(
    _: Context,
    spec: str | None = None,
    solver: str | None = None,
    horizon: str | None = None,
    target: str | None = None,
    out: str | None = None,
    board: str | bool | None = None,
    flash: bool = True,
    steps: str | None = None,
    budget: str | None = None,
    max_iterations: str | None = None,
    slack_tolerance: str | None = None,
    optimality_tolerance: str | None = None,
) -> None:
    """Fly the spec's scenario on the firmware, and check every step against float64."""
    from rpmpc import emulate as flight
    from rpmpc.api.scenarios import with_steps
    from rpmpc.codegen.c_text import c_identifier

    flags: dict[str, Any] = {
        "budget": whole_number("budget", budget, least=0),
        "max_iterations": whole_number("max-iterations", max_iterations, least=0),
        "slack_tolerance": _fraction("slack-tolerance", slack_tolerance),
        "optimality_tolerance": _fraction("optimality-tolerance", optimality_tolerance),
    }
    loaded = read_spec(spec, horizon)
    loaded = replace(loaded, scenario=with_steps(loaded.scenario, whole_number("steps", steps)))
    settings = replace(loaded.settings, **{k: v for k, v in flags.items() if v is not None})
    folder = Path(out or f"runs/{c_identifier(loaded.problem.name) or 'plant'}").expanduser()
    flight.emulate(loaded, flight.choose_solvers(settings, solver), folder, target, board, flash)
