"""The `clean` task."""

from invoke.context import Context

from rpmpc.tasks._common import task


@task(heeds_dry=True, help={"renode": "Also delete the Renode that install-renode fetched"})
def clean(context: Context, renode: bool = False) -> None:
    """Delete builds and the cache. Results, and files that rpmpc did not make, stay."""
    from rpmpc.actions import clean as tidying

    for line in tidying.clean(renode, context.config.run.dry):
        print(line)
