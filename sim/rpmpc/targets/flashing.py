"""Flashing and resetting a Nucleo through its ST-LINK: with OpenOCD, or by its USB drive."""

import os
import shutil
import time
from pathlib import Path

from rpmpc.targets.base import TargetError
from rpmpc.targets.chip.image import Image
from rpmpc.targets.process import Child, last_lines
from rpmpc.targets.stlink import Port, attached

OPENOCD_SECONDS = 120.0
DRIVE_SECONDS = 20.0
POLL_SECONDS = 0.1
MOUNT_FOLDERS = ("media", "media/*", "run/media/*", "mnt", "Volumes")
DRIVE_LABEL = "NOD*_F746ZG*"  # NODE_ or NOD_, by the age of the ST-LINK's firmware

_MENDS = {
    "LIBUSB_ERROR_ACCESS": (
        "has no permission to use the ST-LINK. Install OpenOCD's udev rules (60-openocd.rules), "
        "join the group plugdev, and plug the board in again"
    ),
    "LIBUSB_ERROR_BUSY": "finds the ST-LINK busy. Close the debugger that is using it",
    "claim interface failed": "finds the ST-LINK busy. Close the debugger that is using it",
    "open failed": "found no ST-LINK. Check the USB cable, or skip flashing with --no-flash",
    "No device found": "found no ST-LINK. Check the USB cable, or skip flashing with --no-flash",
    "init mode failed": "cannot reach the chip. Fit both jumpers on CN4, and check the power",
    "Verify Failed": "read back something else than it wrote. Check the power, and try again",
    "Can't find board": "lacks its script for this board. Install OpenOCD 0.12 or later",
    "adapter serial": "is too old to choose an ST-LINK. Install OpenOCD 0.12 or later",
}


def _tcl_word(text: str) -> str:
    return "".join(c if c.isascii() and c.isalnum() else f"\\u{ord(c):04x}" for c in text)


def openocd_command(port: Port, action: str) -> list[str]:
    """It opens none of the three ports that OpenOCD would listen on."""
    commands = [f"{server}_port disabled" for server in ("gdb", "telnet", "tcl")]
    if port.serial_number:
        commands.append(f"adapter serial {_tcl_word(port.serial_number)}")
    options = [word for command in (*commands, action) for word in ("-c", command)]
    return ["openocd", "-f", "board/st_nucleo_f7.cfg", *options]


def has_openocd() -> bool:
    return shutil.which("openocd") is not None


def find_drives(root: Path = Path("/")) -> list[Path]:
    """The mounted drives of Nucleo-F746ZGs; $RPMPC_STLINK_DRIVE names one that is elsewhere."""
    if chosen := os.environ.get("RPMPC_STLINK_DRIVE"):
        return [Path(chosen)]
    found = (path for folder in MOUNT_FOLDERS for path in root.glob(f"{folder}/{DRIVE_LABEL}"))
    return sorted(path for path in found if _is_stlink_drive(path))


def _is_stlink_drive(folder: Path) -> bool:
    return any(os.path.exists(folder / name) for name in ("DETAILS.TXT", "MBED.HTM"))  # noqa: PTH110


class Programmer:
    """The ST-LINK behind a port. `log` is what was said while it was used."""

    def __init__(self, port: Port) -> None:
        self._port = port
        self.log = ""

    def flash(self, elf: Path) -> None:
        """Write the image and start it."""
        image = Image(elf)
        if self._port.is_url:
            raise TargetError(
                f"{self._port} carries only the serial line, so it cannot be flashed from here. "
                f"Flash {elf} at the bench, and give --no-flash."
            )
        several = len(attached()) > 1
        if several and not self._port.serial_number:
            raise TargetError(
                f"Several ST-LINKs are attached, and {self._port} is the port of none, so the one "
                "to flash is unknown. Give --board=SERIAL_NUMBER, or --no-flash."
            )
        drives = find_drives()
        drive_is_certain = len(drives) == 1 and not several
        if has_openocd():
            try:
                return self._openocd("program firmware.elf verify reset exit", elf)
            except TargetError:
                if not drive_is_certain:
                    raise
        if not drives:
            raise TargetError(
                "Cannot flash: OpenOCD is not installed, and the ST-LINK's USB drive is not "
                "mounted. Install openocd, or mount NODE_F746ZG (RPMPC_STLINK_DRIVE says where), "
                "or flash by other means and give --no-flash."
            )
        if not drive_is_certain:
            raise TargetError(
                "Several boards are attached, and their USB drives cannot be told apart. Install "
                "openocd, or unplug the others."
            )
        return self._copy_to_drive(image.flash, drives[0])

    @property
    def can_reset(self) -> bool:
        return bool(self._port.serial_number) and has_openocd()

    def reset(self) -> None:
        self._openocd("init; reset run; shutdown")

    def _openocd(self, action: str, elf: Path | None = None) -> None:
        child = Child()
        try:
            if elf:  # under a plain name, as a path would be read as Tcl
                shutil.copyfile(elf, child.folder / "firmware.elf")
            process = child.run(openocd_command(self._port, action))
            ending = child.await_ending(OPENOCD_SECONDS)
        finally:
            child.stop()
            said = child.output().decode(errors="replace")
            self.log += said
        if process.returncode != 0:
            unknown = f"{ending or 'did not finish'}. Plug the board in again, and try once more"
            mend = next((mend for sign, mend in _MENDS.items() if sign in said), unknown)
            raise TargetError(f"OpenOCD {mend}. It said:{last_lines(said, 6)}")

    def _copy_to_drive(self, flash: bytes, drive: Path) -> None:
        """The ST-LINK programs what is copied, and then comes back without it, or with FAIL.TXT."""
        if not _is_stlink_drive(drive):
            raise TargetError(
                f"{drive} is not an ST-LINK's drive: it has no DETAILS.TXT or MBED.HTM. Mount the "
                "drive there, or correct RPMPC_STLINK_DRIVE."
            )
        copy, failure = drive / "firmware.bin", drive / "FAIL.TXT"
        self.log += f"Copying {len(flash)} bytes to {copy}\n"
        try:
            with copy.open("wb") as file:
                file.write(flash)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise TargetError(
                f"Cannot write {copy}: {error.strerror}. Plug the board in again, or install "
                "openocd."
            ) from error
        # Where nothing mounts it again, the time runs out, and the firmware's identity tells.
        deadline = time.monotonic() + DRIVE_SECONDS
        while time.monotonic() < deadline and (copy.exists() or not _is_stlink_drive(drive)):
            time.sleep(POLL_SECONDS)
        if failure.exists():
            raise TargetError(
                f"The ST-LINK refused the image: {failure.read_text(errors='replace').strip()} "
                "Plug the board in again, update the ST-LINK's firmware, or install openocd."
            )
