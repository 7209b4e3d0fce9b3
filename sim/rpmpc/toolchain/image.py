"""Reading a linked image: its size, its bytes in flash, and any use of double precision."""

import re
import struct
from bisect import bisect_right
from collections.abc import Iterator
from pathlib import Path

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import Section, SymbolTableSection

FLASH_START = 0x08000000
RAM_START = 0x20000000

DOUBLE_HELPER = re.compile(r"\b__aeabi_(?:c?d[a-z0-9]+|[a-z]+2d)\b|\b__[a-z]+df[a-z]*\d?\b")


def _allocated(elf: ELFFile) -> list[Section]:
    sections = elf.iter_sections()
    return [s for s in sections if s["sh_flags"] & SH_FLAGS.SHF_ALLOC and s["sh_size"]]


def flash_image(path: Path) -> bytes:
    """What is written to flash, from its first address."""
    image = bytearray()
    with path.open("rb") as file:
        elf = ELFFile(file)
        loads = list(elf.iter_segments("PT_LOAD"))
        for section in _allocated(elf):
            if section["sh_type"] != "SHT_NOBITS":
                load = next(s for s in loads if s.section_in_segment(section))
                start = load["p_paddr"] + section["sh_offset"] - load["p_offset"] - FLASH_START
                image = image.ljust(start, b"\xff")
                image[start : start + section["sh_size"]] = section.data()
    return bytes(image)


def ram_size(path: Path) -> int:
    """The bytes of RAM that the image takes, with its stack."""
    with path.open("rb") as file:
        ends = [s["sh_addr"] + s["sh_size"] for s in _allocated(ELFFile(file))]
    return int(max([RAM_START, *ends]) - RAM_START)


def _is_double(first: int, second: int) -> bool:
    """Whether a 32-bit Thumb instruction computes in double precision.

    Loads, stores and moves of a D register are not: a single-precision FPU has them too.
    """
    operates_on_doubles = first & 0xEF00 == 0xEE00 and second & 0x0F10 == 0x0B00
    widens_a_float = first & 0xFFBF == 0xEEB7 and second & 0x0FD0 == 0x0AC0
    return operates_on_doubles or widens_a_float


def _double_instructions(code: bytes) -> Iterator[int]:
    halves = struct.unpack_from(f"<{len(code) // 2}H", code)
    at = 0
    while at + 1 < len(halves):
        wide = halves[at] >= 0xE800
        if wide and _is_double(halves[at], halves[at + 1]):
            yield 2 * at
        at += 2 if wide else 1


def double_precision(path: Path) -> list[str]:
    """Each double-precision helper in the image, and each function with such an instruction."""
    with path.open("rb") as file:
        elf = ELFFile(file)
        table = elf.get_section_by_name(".symtab")
        assert isinstance(table, SymbolTableSection)
        symbols = list(table.iter_symbols())
        found = {s.name for s in symbols if DOUBLE_HELPER.fullmatch(s.name)}
        functions = sorted(
            (s["st_value"] & ~1, s.name) for s in symbols if s["st_info"]["type"] == "STT_FUNC"
        )
        for index, section in enumerate(elf.iter_sections()):
            if not section["sh_flags"] & SH_FLAGS.SHF_EXECINSTR:
                continue
            # The symbols $t and $d mark where Thumb code and its literal data begin.
            base, code = section["sh_addr"], section.data()
            marks = sorted(
                ((s["st_value"] & ~1) - base, s.name[:2])
                for s in symbols
                if s["st_shndx"] == index and s.name[:2] in ("$t", "$d")
            )
            for (start, mark), (end, _) in zip(marks, [*marks[1:], (len(code), "")], strict=False):
                for offset in _double_instructions(code[start:end] if mark == "$t" else b""):
                    after = bisect_right(functions, base + start + offset, key=lambda f: f[0])
                    found.add(f"an instruction in {functions[after - 1][1]}")
    return sorted(found)
