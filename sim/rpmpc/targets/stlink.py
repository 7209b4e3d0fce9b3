"""Finding the board that --board means."""

import os
import re
from dataclasses import dataclass

from serial.tools import list_ports

from rpmpc.targets.base import TargetError

VENDOR = 0x0483
PRODUCTS = {0x374A, 0x374B, 0x3752} | {0x374E, 0x374F, 0x3753, 0x3754, 0x3755, 0x3757}  # V2-1, V3
_COM_PORT = re.compile(r"(?:\\\\\.\\)?(COM\d+)", re.IGNORECASE)


@dataclass(frozen=True)
class Port:
    """A serial device or a pyserial URL, and the serial number of its ST-LINK if it has one."""

    address: str
    serial_number: str | None = None

    @property
    def is_url(self) -> bool:
        return "://" in self.address

    def __str__(self) -> str:
        return f"{self.address} ({self.serial_number})" if self.serial_number else self.address


def no_permission(port: Port) -> TargetError:
    return TargetError(
        f"No permission to open {port}. Join the group that owns it (`sudo usermod -aG dialout "
        "$USER` on Debian and Ubuntu), and log in again."
    )


def _ports() -> list[Port]:
    usb = sorted(list_ports.comports(), key=lambda port: (port.location or "", port.device))
    return [Port(p.device, p.serial_number) for p in usb if p.vid == VENDOR and p.pid in PRODUCTS]


def attached() -> list[Port]:
    """One port for each ST-LINK: the first, where a V3 has two."""
    found: dict[str, Port] = {}
    for port in _ports():
        found.setdefault(port.serial_number or port.address, port)
    return list(found.values())


def _device(address: str) -> str:
    """One name for all that a device goes by."""
    if found := _COM_PORT.fullmatch(address):
        return found[1].upper()
    return os.path.realpath(address)


def find_port(wanted: str = "") -> Port:
    """The port for a device, a serial number or a URL; with none, the only ST-LINK's."""
    if "://" in wanted:
        return Port(wanted)
    if "/" in wanted or os.sep in wanted or _COM_PORT.fullmatch(wanted):
        known = (port for port in _ports() if _device(port.address) == _device(wanted))
        return next(known, Port(wanted))
    boards = attached()
    listed = ", ".join(map(str, boards))
    if wanted:
        for board in boards:
            if (board.serial_number or "").casefold() == wanted.casefold():
                return board
        raise TargetError(
            f"No ST-LINK has the serial number {wanted!r}. Attached: {listed or 'none'}. "
            "Give --board an attached one's number, the path of a device, or a pyserial URL."
        )
    if not boards:
        raise TargetError(
            "No board was found: no ST-LINK is on USB. Plug in the Nucleo by the ST-LINK's socket "
            "(CN1) with a cable that carries data, or name its port with --board=PORT."
        )
    if len(boards) > 1:
        raise TargetError(
            f"{len(boards)} boards are attached: {listed}. Choose one with --board=SERIAL_NUMBER."
        )
    return boards[0]
