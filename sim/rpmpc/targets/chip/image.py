"""What an emulator needs from an ELF file."""

import io
from bisect import bisect_right
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from elftools.common.exceptions import ELFError
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection

from rpmpc.targets.base import TargetError
from rpmpc.targets.chip.registers import FLASH_BASE, FLASH_SIZE


class Function(NamedTuple):
    address: int
    size: int
    name: str


class Image:
    """Firmware for the STM32F746, from a file or its bytes."""

    def __init__(self, source: Path | bytes) -> None:
        name = "The image" if isinstance(source, bytes) else str(source)
        try:
            content = source if isinstance(source, bytes) else source.read_bytes()
            self._elf = ELFFile(io.BytesIO(content))
            self.flash = self._flash()
        except OSError as error:
            raise TargetError(f"Cannot read {name}: {error.strerror}. Build it first.") from error
        except (ELFError, ValueError) as error:
            raise TargetError(
                f"{name} is not an ELF file for the STM32F746 ({error}). Build it again."
            ) from error

    def _flash(self) -> bytes:
        """The flash from its start, as a programmer would write it."""
        if self._elf["e_machine"] != "EM_ARM":
            raise ValueError(f"its machine is {self._elf['e_machine']}")
        flash = bytearray()
        for segment in self._elf.iter_segments("PT_LOAD"):
            start, size = segment["p_paddr"] - FLASH_BASE, segment["p_filesz"]
            if size == 0:
                continue
            if not 0 <= start <= FLASH_SIZE - size:
                raise ValueError(f"it loads at {segment['p_paddr']:#010x}, outside the flash")
            if len(content := segment.data()) != size:
                raise ValueError("it is cut short")
            flash = flash.ljust(start, b"\xff")
            flash[start : start + size] = content
        if not flash:
            raise ValueError("it loads nothing")
        return bytes(flash)

    @property
    def noinit(self) -> tuple[int, int]:
        """The address and size of the RAM that is meant to be read before it is written."""
        section = self._elf.get_section_by_name(".noinit")
        return (section["sh_addr"], section["sh_size"]) if section else (0, 0)

    @cached_property
    def functions(self) -> list[Function]:
        """By address."""
        symbols = self._elf.get_section_by_name(".symtab")
        if not isinstance(symbols, SymbolTableSection):
            return []
        return sorted(
            Function(symbol["st_value"] & ~1, symbol["st_size"], symbol.name)
            for symbol in symbols.iter_symbols()
            if symbol["st_info"]["type"] == "STT_FUNC"
        )

    def function_at(self, address: int) -> str | None:
        index = bisect_right(self.functions, address, key=lambda function: function.address)
        if index and address < (found := self.functions[index - 1]).address + found.size:
            return found.name
        return None

    def address_of(self, name: str) -> int:
        for function in self.functions:
            if function.name == name:
                return function.address
        raise TargetError(f"The firmware has no function {name}. Name one that is not inlined.")

    def place(self, address: int) -> str:
        """The function that holds an address, for a message."""
        return f"{self.function_at(address) or 'the code'} near {address:#010x}"
