"""The `doctor` and `install-renode` tasks."""

from invoke.context import Context

from rpmpc.tasks._common import task


@task()
def doctor(_: Context) -> None:
    """Say what is installed, and what to do about the rest."""
    from rpmpc.actions import doctor as examination

    examination.report()


@task(
    help={
        "version": "1.16.1 or 1.17.0 (default: the older of those that exist for this machine)",
        "url": "A mirror of Renode's releases, which holds vVERSION/ASSET",
    }
)
def install_renode(_: Context, version: str | None = None, url: str | None = None) -> None:
    """Fetch a pinned, checksummed release of Renode into the user's cache, and use it from now."""
    from rpmpc.targets import renode_install

    asset = renode_install.choose_asset(version)
    print(f"Installing {asset.name}", flush=True)
    print(f"Renode {asset.version} is at {renode_install.install(asset, url)}")
