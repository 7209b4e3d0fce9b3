"""The ST-LINK's USB drive: finding it, and flashing by a copy to it."""

import os
import sys
import time
from collections.abc import Callable
from fnmatch import fnmatch
from pathlib import Path

from rpmpc.targets.base import TargetError

DRIVE_SECONDS = 20.0
POLL_SECONDS = 0.1
MOUNT_FOLDERS = ("media", "media/*", "run/media/*", "mnt", "Volumes")
DRIVE_LABEL = "NOD*_F746ZG*"  # NODE_ or NOD_, by the age of the ST-LINK's firmware


def lettered_drives() -> dict[Path, str]:
    """Windows's drives with their labels, but for those on a network, which may hang."""
    found: dict[Path, str] = {}
    if sys.platform == "win32":
        import ctypes
        import string

        kernel, label = ctypes.windll.kernel32, ctypes.create_unicode_buffer(261)
        removable, fixed, no_dialogs = 2, 3, 1
        before = kernel.SetErrorMode(no_dialogs)  # for an empty card reader
        for root in (f"{letter}:\\" for letter in string.ascii_uppercase):
            is_local = kernel.GetDriveTypeW(root) in (removable, fixed)
            if is_local and kernel.GetVolumeInformationW(
                root, label, len(label), None, None, None, None, 0
            ):
                found[Path(root)] = label.value
        kernel.SetErrorMode(before)
    return found


def find_drives(root: Path = Path("/")) -> list[Path]:
    """The mounted drives of Nucleo-F746ZGs; $RPMPC_STLINK_DRIVE names one that is elsewhere."""
    if chosen := os.environ.get("RPMPC_STLINK_DRIVE"):
        return [Path(chosen)]
    found = [path for folder in MOUNT_FOLDERS for path in root.glob(f"{folder}/{DRIVE_LABEL}")]
    found += [path for path, label in lettered_drives().items() if fnmatch(label, DRIVE_LABEL)]
    return sorted(path for path in found if _is_mounted(path))


def await_drive(drive: Path) -> None:
    """After a flash the drive goes away, and the desktop takes a moment to mount it again."""
    deadline = time.monotonic() + DRIVE_SECONDS
    while time.monotonic() < deadline and not _is_mounted(drive):
        time.sleep(POLL_SECONDS)


def copy_to_drive(flash: bytes, drive: Path, has_started: Callable[[], bool]) -> None:
    """The ST-LINK programs what is copied, and then comes back without it, or with FAIL.TXT.

    Nothing may mount it again, so it is enough that the new firmware `has_started`.
    """
    if not _is_mounted(drive):
        raise TargetError(
            f"{drive} is not an ST-LINK's drive: it has no DETAILS.TXT or MBED.HTM. Mount the "
            "drive there, or correct RPMPC_STLINK_DRIVE."
        )
    copy, failure = drive / "firmware.bin", drive / "FAIL.TXT"
    try:
        with copy.open("wb") as file:
            file.write(flash)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise TargetError(
            f"Cannot write {copy}: {error.strerror}. Plug the board in again, or install openocd."
        ) from error
    deadline = time.monotonic() + DRIVE_SECONDS
    while time.monotonic() < deadline and (_exists(copy) or not _is_mounted(drive)):
        if has_started():
            return
        time.sleep(POLL_SECONDS)
    if _exists(failure):
        reason = failure.read_text("ascii", errors="replace").strip()
        raise TargetError(
            f"The ST-LINK refused the image: {reason} Plug the board in again, update the "
            "ST-LINK's firmware, or install openocd."
        )


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110, as Path.exists raises on a drive that is going


def _is_mounted(drive: Path) -> bool:
    return any(_exists(drive / name) for name in ("DETAILS.TXT", "MBED.HTM"))
