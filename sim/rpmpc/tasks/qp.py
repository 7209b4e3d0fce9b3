"""The `qp` task."""

import sys

from invoke.context import Context

from rpmpc.errors import RpmpcError
from rpmpc.tasks._common import TARGET_HELP, task


@task(
    help={
        "file": "A QPS, MPS, MAT or NPZ file",
        "solver": "asm, rpm, ipm or rpm-exact (default: asm)",
        "target": TARGET_HELP,
        "json": "Print one JSON object, with status, objective and x",
    }
)
def qp(
    _: Context, file: str, solver: str | None = None, target: str | None = None, json: bool = False
) -> None:
    """Solve a convex QP on the chip. Exits non-zero unless the result is optimal."""
    from rpmpc.common.constants import Settings
    from rpmpc.connection import connect, default_target
    from rpmpc.qp import read, solve, text
    from rpmpc.spec import load

    settings, program = Settings(solver) if solver else Settings(), read(file)
    target, notice = (target, None) if target else default_target()
    if notice:
        print(notice, file=sys.stderr)
    with connect(load(None).problem, target) as connection:
        solution = solve(connection.device, program, settings)
    unit = connection.target.cost_unit
    print(
        text.as_json(solution) if json else text.as_table(solution, settings.solver, target, unit)
    )
    if solution.status != "optimal":
        raise RpmpcError(text.failure(solution))
