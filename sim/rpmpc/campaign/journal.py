"""The finished jobs of an unfinished campaign: a file each, which arrives whole or not at all."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout
from pydantic import ValidationError

from rpmpc.campaign.records import Record
from rpmpc.common.output import replace_file
from rpmpc.errors import RpmpcError

SomeRecord = TypeVar("SomeRecord", bound=Record)


class Journal:
    """Records by name."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def write(self, name: str, record: Record) -> None:
        text = record.model_dump_json()
        replace_file(self._folder / f"{name}.json", text.encode(), "Make room, and run it again.")

    def read(self, name: str, kind: type[SomeRecord]) -> SomeRecord:
        return kind.model_validate_json((self._folder / f"{name}.json").read_bytes())

    def has(self, name: str, kind: type[Record]) -> bool:
        """A file that a power cut has damaged does not count."""
        try:
            self.read(name, kind)
        except (FileNotFoundError, ValidationError):
            return False
        return True


@contextmanager
def opened(out: Path, key: str) -> Iterator[Journal]:
    """The journal of the recipe with this key. It is removed when the block succeeds."""
    folder, created = out / f".unfinished-{key}", not out.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / "lock", timeout=0).acquire()
    except Timeout:
        raise RpmpcError(
            f"The same campaign is already running in {out}. Wait for it, or choose another "
            "folder with --out."
        ) from None
    except OSError as error:
        raise RpmpcError(
            f"Cannot write in {out}: {error.strerror}. Choose another folder with --out."
        ) from error
    finished = False
    with lock as held:
        try:
            yield Journal(folder)
            finished = True
        finally:
            if sys.platform == "win32":  # which deletes no open file
                held.release()
            if finished or not any(folder.glob("*.json")):
                shutil.rmtree(folder, ignore_errors=True)
            if created:
                with suppress(OSError):  # unless it holds something
                    out.rmdir()
