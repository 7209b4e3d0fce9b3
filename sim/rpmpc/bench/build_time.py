"""How long design and build take."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

from rpmpc.errors import RpmpcError

_RPMPC = (sys.executable, "-c", "from rpmpc.tasks import main; main()")


@dataclass(frozen=True)
class BuildTime:
    """One `build` of the Citation in a new process: start-up, design, compiling and linking."""

    horizon: int
    library_cached: bool  # the objects that no spec affects
    seconds: float
    cpu_seconds: float


def _cpu_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def build_times(shortest: int, longest: int) -> list[BuildTime]:
    times = []
    with tempfile.TemporaryDirectory() as scratch:
        for run, horizon in enumerate((longest, longest, shortest)):
            folders = {"RPMPC_CACHE_DIR": f"{scratch}/cache", "RPMPC_BUILD_DIR": f"{scratch}/{run}"}
            command = [*_RPMPC, "build", f"--horizon={horizon}"]
            start, cpu = time.monotonic(), _cpu_seconds()
            done = subprocess.run(
                command, env=os.environ | folders, capture_output=True, text=True, errors="replace"
            )
            if done.returncode:
                raise RpmpcError(f"The build at N = {horizon} failed.\n{done.stderr.strip()}")
            times.append(
                BuildTime(horizon, run > 0, time.monotonic() - start, _cpu_seconds() - cpu)
            )
    return times
