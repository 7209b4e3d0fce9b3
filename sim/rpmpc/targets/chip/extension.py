"""The model's C part as a shared library: compiled once, and loadable from its bytes."""

import ctypes
import functools
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import unicorn

from rpmpc.common.paths import cache_dir
from rpmpc.targets.base import TargetError

SOURCE = Path(__file__).parent
FLAGS = ("-std=c11", "-O2", "-fPIC", "-shared")


def _compilers() -> list[list[str]]:
    # Zig compiles for this very CPU unless told otherwise, and the bytes may travel.
    zig = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]
    return [["cc"], zig] if shutil.which("cc") else [zig]


def _compile(library: Path) -> None:
    headers = Path(unicorn.__file__).parent / "include"
    arguments = [*FLAGS, f"-I{headers}", *map(str, sorted(SOURCE.glob("*.c"))), "-o", str(library)]
    for compiler in _compilers():
        done = subprocess.run([*compiler, *arguments], capture_output=True, text=True)
        if done.returncode == 0:
            return
    raise TargetError(
        "Cannot compile the Unicorn target's C part. Install a C compiler as `cc`, or "
        f"`pip install ziglang`. The compiler said:\n{done.stderr.strip()}"
    )


def _cached_path() -> Path:
    key = hashlib.sha256(repr((FLAGS, version("unicorn"), platform.libc_ver())).encode())
    for path in sorted(SOURCE.glob("*.[ch]")):
        key.update(path.read_bytes())
    return cache_dir() / "chip" / f"{sys.platform}-{platform.machine()}-{key.hexdigest()[:16]}.so"


@functools.cache
def extension_bytes() -> bytes:
    """The library, for this kind of machine. It is compiled on first use, into the user's cache."""
    cached = _cached_path()
    try:
        if not cached.is_file():
            cached.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=cached.parent) as folder:
                _compile(fresh := Path(folder, cached.name))
                fresh.replace(cached)
        return cached.read_bytes()
    except OSError as error:
        raise TargetError(
            f"Cannot use the cache {cached.parent}: {error.strerror}. "
            "Set RPMPC_CACHE_DIR to a folder that you may write in."
        ) from error


@functools.cache
def load(extension: bytes) -> ctypes.CDLL:
    """Needs no compiler and no cache. On Linux it needs no file either, so /tmp may be noexec."""
    try:
        if hasattr(os, "memfd_create"):
            descriptor = os.memfd_create("rpmpc-chip")  # stays open: the loader goes by the name
            os.write(descriptor, extension)
            return ctypes.CDLL(f"/proc/self/fd/{descriptor}")
        with tempfile.NamedTemporaryFile(suffix=".so") as file:
            file.write(extension)
            file.flush()
            return ctypes.CDLL(file.name)
    except OSError as error:
        raise TargetError(
            f"Cannot load the Unicorn target's C part ({error}). It must be compiled on the same "
            f"kind of machine that runs it. If it was, delete {cache_dir() / 'chip'}."
        ) from error
