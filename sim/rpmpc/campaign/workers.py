"""Jobs on this machine's cores or on a Dask cluster. A job whose worker dies is given out again."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Self, TypeVar

from rpmpc.errors import RpmpcError

Outcome = TypeVar("Outcome")

ATTEMPTS = 5
MOST_ON_WINDOWS = 61  # the limit of ProcessPoolExecutor there


class Workers(ABC):
    """As a context manager, it leaves no job running."""

    @property
    @abstractmethod
    def count(self) -> int:
        """How many jobs can run at once."""

    @abstractmethod
    def submit(self, job: Callable[[], Outcome]) -> Future[Outcome]:
        """Start a job. If its worker is lost, the future raises BrokenExecutor."""

    @abstractmethod
    def close(self) -> None:
        """Abandon what is running."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def run(self, jobs: Mapping[str, Callable[[], Outcome]]) -> Iterator[tuple[str, Outcome]]:
        """Each job's name and outcome, once, as they come. Few are under way at a time."""
        waiting, running = list(jobs)[::-1], dict[Future[Outcome], str]()
        losses: Counter[str] = Counter()
        while waiting or running:
            while waiting and len(running) <= self.count:
                running[self.submit(jobs[waiting[-1]])] = waiting[-1]
                waiting.pop()
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                name = running.pop(future)
                try:
                    outcome = future.result()
                except (BrokenExecutor, RpmpcError) as error:  # a killed emulator is the latter
                    losses[name] += 1
                    if losses[name] == ATTEMPTS:
                        raise _gave_up(name, error) from None
                    waiting.append(name)
                else:
                    yield name, outcome


def _gave_up(name: str, error: Exception) -> RpmpcError:
    if isinstance(error, RpmpcError):
        return error
    return RpmpcError(
        f"The worker died on each of {ATTEMPTS} attempts at {name}. If memory is short, use "
        "fewer --jobs."
    )


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """A worker that starts meanwhile inherits this, which leaves Ctrl-C to its parent."""
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
    else:
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end_with(await_lifeline: Callable[[], object]) -> None:
    """Runs in each worker: it ends when its parent closes the pipe, or is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            await_lifeline()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class LocalWorkers(Workers):
    """A process for each job."""

    def __init__(self, count: int) -> None:
        self._count = min(count, MOST_ON_WINDOWS) if sys.platform == "win32" else count
        self._watched, self._lifeline = multiprocessing.Pipe(duplex=False)
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which fill the cores
        self._pool = self._new_pool()

    def _new_pool(self) -> ProcessPoolExecutor:
        context = multiprocessing.get_context("spawn")
        return ProcessPoolExecutor(self._count, context, _end_with, (self._watched.recv,))

    @property
    def count(self) -> int:
        return self._count

    def submit(self, job: Callable[[], Outcome]) -> Future[Outcome]:
        try:
            with _ctrl_c_held():
                return self._pool.submit(job)
        except BrokenExecutor:
            self._pool.shutdown()
            self._pool = self._new_pool()
            return self.submit(job)

    def close(self) -> None:
        self._lifeline.close()
        self._pool.shutdown()
        self._watched.close()
