"""The peers' own code, brought by pip into the user's cache on first use."""

import importlib
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from filelock import FileLock

from rpmpc.common.paths import cache_dir
from rpmpc.errors import RpmpcError

DAQP_VERSION = "0.11.0"
OSQP_VERSION = "1.1.3"
_DAQP_SHA256 = "2f27baf18d2acca14186498e651b34e0bed455627e777d3fd8ba655e7e40f920"
_PATIENCE = 600  # seconds
_WITHOUT = "or leave the peers out with --solver asm,rpm,ipm,rpm-exact"


class PeerUnavailable(RpmpcError):
    """A peer cannot be fetched or built here."""


def _pip(requirement: str, *arguments: str) -> None:
    command = [sys.executable, "-m", "pip", *arguments, "--no-deps", "--no-input", "--quiet"]
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_PATIENCE
        )
        said = done.stderr.strip().rpartition("\n")[2] if done.returncode else None
    except subprocess.TimeoutExpired:
        said = f"nothing for {_PATIENCE} s"
    if said is not None:
        raise PeerUnavailable(
            f"pip cannot fetch {requirement}. It said: {said}\nCheck that pip is installed and "
            f"reaches its index, {_WITHOUT}."
        )


def _cached(name: str, fetch: Callable[[Path], Path]) -> Path:
    """The cache's folder of that name. `fetch` makes it in a scratch folder if it is missing."""
    folder = cache_dir() / "peers" / name
    if not folder.is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder.parent / f"{name}.lock")
        with lock, tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            if not folder.is_dir():
                fetch(Path(scratch)).replace(folder)
    return folder


def daqp_sources() -> Path:
    """The folder with DAQP's src/ and include/. Only its source distribution has them."""

    def fetch(scratch: Path) -> Path:
        requirement, listed = f"daqp=={DAQP_VERSION}", scratch / "requirements.txt"
        listed.write_text(f"{requirement} --hash=sha256:{_DAQP_SHA256}\n", encoding="ascii")
        _pip(requirement, "download", "--no-binary=daqp", f"-r{listed}", f"--dest={scratch}")
        with tarfile.open(scratch / f"daqp-{DAQP_VERSION}.tar.gz") as archive:
            for member in archive:
                path = Path(member.name)
                if path.match("csrc/*/*.[ch]") and (file := archive.extractfile(member)):
                    (scratch / "csrc" / path.parent.name).mkdir(parents=True, exist_ok=True)
                    (scratch / "csrc" / path.parent.name / path.name).write_bytes(file.read())
        return scratch / "csrc"

    return _cached(f"daqp-{DAQP_VERSION}", fetch)


def osqp_module() -> ModuleType:
    """OSQP's Python package, which generates its C."""

    def fetch(scratch: Path) -> Path:
        requirement = f"osqp=={OSQP_VERSION}"
        _pip(requirement, "install", requirement, "--only-binary=osqp", f"--target={scratch}/site")
        return scratch / "site"

    folder = str(_cached(f"osqp-{OSQP_VERSION}-{sys.implementation.cache_tag}", fetch))
    if folder not in sys.path:
        sys.path.insert(0, folder)
    module = importlib.import_module("osqp")
    if module.__version__ != OSQP_VERSION:
        raise PeerUnavailable(
            f"OSQP {module.__version__} is already imported, and the benchmark needs "
            f"{OSQP_VERSION}. Run it in a process of its own."
        )
    return module
