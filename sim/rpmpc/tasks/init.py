"""The `init` task."""

import sys
from itertools import pairwise
from pathlib import Path

from invoke.context import Context

from rpmpc.common.text import command_line
from rpmpc.tasks._common import program, task

# Invoke has no optional positional argument, so FOLDER is positional only if it is there.
_FOLDER_FOLLOWS = any(a == "init" and not b.startswith("-") for a, b in pairwise(sys.argv))


@task(
    positional=["folder"] if _FOLDER_FOLLOWS else [],
    help={
        "folder": "Where to start it, also as `init FOLDER` (default: the current folder)",
        "firmware": "stm32f4 adds a firmware of your own: CMake, start-up and a Renode platform",
    },
)
def init(_: Context, folder: str | None = None, firmware: str | None = None) -> None:
    """Start a project of your own. No file that is already there is replaced."""
    from rpmpc.init import SPEC, origin, start_project

    project = Path(folder or ".")
    for path, written in start_project(project, firmware).items():
        print(f"Wrote {path}" if written else f"Kept  {path}, which was already there")
    spec = command_line(project / SPEC)
    print(f"\nPut your plant in {spec}, and fly it: {program()} emulate --spec {spec}")
    if firmware:
        source, build = (command_line(path) for path in (project, project / "build"))
        print(f"Build your firmware: cmake -S {source} -B {build} && cmake --build {build}")
    suite = command_line(project / "suite.robot")
    print(f"Put its requirements in {suite}, and test them: {program()} robot --path {suite}")
    if origin.is_local():
        print(f"Before you push, say in {origin.REQUIREMENTS} where GitHub can get rpmpc.")
