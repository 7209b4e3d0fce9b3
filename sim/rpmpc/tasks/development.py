"""The `test` and `lint` tasks."""

from invoke.context import Context

from rpmpc.tasks._common import task, whole_number


@task(
    help={
        "path": "A folder or file of tests (default: all)",
        "match": "Only tests whose names match this pytest -k expression",
        "jobs": "Worker processes (default: one for each core, up to 8)",
        "all": "Also the long tests: sweeps, the benchmark's, and those in Renode",
    }
)
def test(
    _: Context,
    path: str | None = None,
    match: str | None = None,
    jobs: str | None = None,
    all: bool = False,
) -> None:
    """Run rpmpc's own tests."""
    from rpmpc.actions import development

    development.test(path, match, whole_number("jobs", jobs), long=all)


@task(help={"fix": "Reformat the files, and mend what ruff can"})
def lint(_: Context, fix: bool = False) -> None:
    """Check rpmpc's own Python, C, suites and workflows."""
    from rpmpc.actions import development

    development.lint(fix)
