"""The `schema` task."""

from pathlib import Path

from invoke.context import Context

from rpmpc.tasks._common import task


@task(help={"out": "Folder for spec.schema.json (default: the current one)"})
def schema(_: Context, out: str = ".") -> None:
    """Write the spec's JSON Schema, with which an editor completes and checks keys."""
    from rpmpc.spec.json_schema import write_schema

    print(write_schema(Path(out)))
