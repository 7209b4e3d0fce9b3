"""Compiling a set of sources, through a cache of object files that all builds share."""

import hashlib
import os
import posixpath
import re
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from rpmpc.common.paths import cache_dir
from rpmpc.toolchain.compilers import Compiler, run

Sources = Mapping[str, bytes]
"""The contents of files, by relative path."""

GENERATED = "generated"  # the folder of the sources that depend on the spec

_INCLUDE = re.compile(rb'^\s*#\s*include\s*"([^"]+)"', re.MULTILINE)


def digest(sources: Sources, *words: str) -> str:
    """A hash of files and of the words that say how they are built."""
    whole = hashlib.sha256(repr(words).encode())
    for name in sorted(sources):
        whole.update(b"%b %d " % (name.encode(), len(sources[name])) + sources[name])
    return whole.hexdigest()


def _needed_by(unit: str, sources: Sources) -> Sources:
    """A file and all that it may include, directly or not."""
    found, unread = {}, [unit]
    while unread:
        name = unread.pop()
        if name not in found:
            found[name] = sources[name]
            wanted = {posixpath.basename(path.decode()) for path in _INCLUDE.findall(found[name])}
            unread += [other for other in sources if posixpath.basename(other) in wanted]
    return found


def _keep(built: Path, cached: Path) -> None:
    """Add a file to the cache in one step. A cache that cannot be written only costs time."""
    with suppress(OSError):
        cached.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cached.parent) as scratch:
            Path(shutil.copy(built, scratch)).replace(cached)


def compile_all(
    compiler: Compiler, flags: Sequence[str], sources: Sources, folder: Path
) -> list[str]:
    """Write the sources in an empty folder and compile them. Returns the objects' paths in it."""
    for name, content in sources.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    includes = sorted({f"-I{posixpath.dirname(name)}" for name in sources})
    command = [*compiler.command, *flags, *compiler.flags, *includes]
    store = cache_dir() / "objects"

    def compile_one(unit: str) -> str:
        needed, output = _needed_by(unit, sources), unit.removesuffix(".c") + ".o"
        shared = not any(name.startswith(GENERATED) for name in needed)
        cached = store / f"{digest(needed, compiler.version, unit, *command)[:32]}.o"
        with suppress(OSError):
            if shared and cached.stat().st_size:
                shutil.copyfile(cached, folder / output)
                return output
        run([*command, f"-ffile-prefix-map={folder}=.", "-c", unit, "-o", output], folder)
        if shared:
            _keep(folder / output, cached)
        return output

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(compile_one, sorted(name for name in sources if name.endswith(".c"))))
