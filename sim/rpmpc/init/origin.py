"""The files that install this very rpmpc and its dependencies, for a user's project's workflow."""

import json
from importlib.metadata import distribution

from rpmpc.common.paths import ROOT

REQUIREMENTS = "requirements.txt"
CONSTRAINTS = "constraints.txt"

_LOCAL = (
    "# GitHub's runner does not have the path below. Before you push, give one that it can\n"
    "# reach: rpmpc @ git+URL@COMMIT, or a wheel in your project, as ./wheels/NAME.whl\n"
    "# Never give the name alone, which asks a public index for whatever is called rpmpc there.\n"
)


def requirement() -> str:
    """Where pip recorded that rpmpc came from (PEP 610); with no record, a wheel to be added."""
    installed = distribution("rpmpc")
    origin = json.loads(installed.read_text("direct_url.json") or "{}")
    if "url" not in origin:
        return f"./wheels/rpmpc-{installed.version}-py3-none-any.whl"
    url, fragments = origin["url"], []
    if checkout := origin.get("vcs_info"):
        url = f"{checkout['vcs']}+{url}@{checkout['commit_id']}"
    if digest := origin.get("archive_info", {}).get("hashes", {}).get("sha256"):
        fragments.append(f"sha256={digest}")
    if folder := origin.get("subdirectory"):
        fragments.append(f"subdirectory={folder}")
    return f"rpmpc @ {url}{'#' if fragments else ''}{'&'.join(fragments)}"


def is_local() -> bool:
    return "file:" in (line := requirement()) or line.startswith("./")


def requirements_text() -> str:
    head = f"# What .github/workflows/mpc.yml installs.\n--constraint {CONSTRAINTS}\n"
    return f"{head}{_LOCAL if is_local() else ''}{requirement()}\n"


def constraints_text() -> str:
    lines = (ROOT / CONSTRAINTS).read_text(encoding="utf-8").splitlines(keepends=True)
    head = (
        "# The versions that this rpmpc was tested with. pip installs only those that it needs.\n"
    )
    return head + "".join(line for line in lines if not line.startswith("#"))
