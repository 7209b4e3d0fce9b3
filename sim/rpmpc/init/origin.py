"""A requirements file that installs this very rpmpc, for the workflow of a user's project."""

import json
from importlib.metadata import distribution

REQUIREMENTS = "requirements.txt"

_LOCAL = (
    "# Only this computer has the path below. Before you push, give one that GitHub's runner\n"
    "# can reach: rpmpc @ git+URL@COMMIT, or a wheel in your project, as ./wheels/NAME.whl\n"
)


def requirement() -> str:
    """Where pip recorded that rpmpc came from (PEP 610); with no record, it was an index."""
    installed = distribution("rpmpc")
    origin = json.loads(installed.read_text("direct_url.json") or "{}")
    if "url" not in origin:
        return f"rpmpc=={installed.version}"
    url = origin["url"]
    if checkout := origin.get("vcs_info"):
        url = f"{checkout['vcs']}+{url}@{checkout['commit_id']}"
    if folder := origin.get("subdirectory"):
        url += f"#subdirectory={folder}"
    return f"rpmpc @ {url}"


def is_local() -> bool:
    return "file:" in requirement()


def requirements_text() -> str:
    note = _LOCAL if is_local() else ""
    return f"# What .github/workflows/mpc.yml installs.\n{note}{requirement()}\n"
