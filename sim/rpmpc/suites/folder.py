"""The folder of a run's results, which no other run may use meanwhile."""

import itertools
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from rpmpc.common.output import check_replaceable
from rpmpc.errors import RpmpcError
from rpmpc.suites.listener import BUDGETS, FAILURES

RESULTS = ["output.xml", "log.html", "report.html", "xunit.xml"]


@contextmanager
def claimed(chosen: Path | None, default: Path) -> Iterator[Path]:
    """The chosen folder; else the default, or DEFAULT-2 and so on while that is in use."""
    spares = (default.with_name(f"{default.name}-{n}") for n in itertools.count(2))
    for folder in [chosen] if chosen else itertools.chain([default], spares):
        if release := _claim(folder):
            try:
                check_replaceable(folder, [*RESULTS, BUDGETS])
                _clear_extras(folder)
                yield folder
            finally:
                release()
            return
    raise RpmpcError(f"Another run is writing in {chosen}. Wait for it, or choose another --out.")


def _claim(folder: Path) -> Callable[[], None] | None:
    """What releases the folder again; None if another run has it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return _lock(folder)
    except OSError as error:
        raise RpmpcError(
            f"Cannot write in {folder}: {error.strerror}. Choose another folder with --out."
        ) from error


if sys.platform == "win32":
    from filelock import FileLock, Timeout

    def _lock(folder: Path) -> Callable[[], None] | None:
        lock = FileLock(folder / ".rpmpc-lock", timeout=0)  # a folder itself takes no lock here
        try:
            lock.acquire()
        except Timeout:
            return None
        return lock.release

else:
    import fcntl

    def _lock(folder: Path) -> Callable[[], None] | None:
        lock = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
            return None
        except OSError:
            pass  # a file system that has no locks
        return partial(os.close, lock)


def _clear_extras(folder: Path) -> None:
    """What an earlier run left would pass for this one's. A file that the user changed stays."""
    evidence = sorted(folder.glob(f"{FAILURES}/*/*"))
    for path in (folder / BUDGETS, *evidence):
        with suppress(RpmpcError, OSError):
            check_replaceable(folder, [path.relative_to(folder).as_posix()])
            path.unlink()
    for path in (*{path.parent for path in evidence}, folder / FAILURES):
        with suppress(OSError):
            path.rmdir()
