"""What `inv` and `inv.cmd` run: it makes or updates the virtual environment, and runs a task."""

import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).absolute().parents[1]
IS_WINDOWS = sys.platform == "win32"
VENV = ROOT / (".venv-windows" if IS_WINDOWS else ".venv")  # WSL may share the folder
PYTHON = VENV / ("Scripts/python.exe" if IS_WINDOWS else "bin/python")


def succeeds(*command: str | Path, quiet: bool = False) -> bool:
    said = subprocess.DEVNULL if quiet else sys.stderr
    try:
        return subprocess.run(command, cwd=ROOT, stdout=said, stderr=said).returncode == 0
    except OSError:
        return False


def install(extras: str) -> None:
    print(f"Installing rpmpc's dependencies in {VENV}", file=sys.stderr, flush=True)
    pip: tuple[str | Path, ...] = (PYTHON, "-m", "pip", "--disable-pip-version-check")
    if not (
        succeeds(*pip, "--version", quiet=True) or succeeds(sys.executable, "-m", "venv", VENV)
    ):
        sys.exit(
            "error: Python cannot make a virtual environment. On Debian or Ubuntu, install "
            "python3-venv."
        )
    wanted = ("--constraint", "constraints.txt", "--editable", f".{extras}")
    if not succeeds(*pip, "install", "--quiet", *wanted):
        sys.exit(
            "error: pip could not install the dependencies. Mend what it reports above, and run "
            "this again."
        )


def bring_up_to_date(words: list[str]) -> None:
    # The checkers are large, so they are installed when a task first needs them.
    extras = "[dev]" if {"test", "lint"} & set(words) else ""
    pins = [(ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt")]
    wanted = hashlib.sha256(b"".join([bytes(ROOT), *pins])).hexdigest()
    stamp = VENV / "installed"
    installed = stamp.read_text("ascii") if stamp.exists() and PYTHON.exists() else ""
    if installed not in (f"{wanted}[dev]", wanted + extras):
        install(extras)
        stamp.write_text(wanted + extras, "ascii")


def main(words: list[str]) -> None:
    try:
        bring_up_to_date(words)
    except KeyboardInterrupt:
        sys.exit(130)
    os.environ["PATH"] = os.pathsep.join([str(PYTHON.parent), *os.get_exec_path()])
    command = [str(PYTHON), "-P", "-m", "rpmpc.tasks", *words]
    if IS_WINDOWS:  # whose exec would return to the shell at once
        signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is the task's to handle
        sys.exit(subprocess.run(command).returncode)
    os.execv(PYTHON, command)


if __name__ == "__main__":
    main(sys.argv[1:])
