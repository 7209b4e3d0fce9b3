"""Building for a core with no C library, and calling the result on an emulation of that core."""

import sys
from dataclasses import dataclass

import unicorn
from elftools.elf.elffile import ELFFile
from unicorn import arm_const as arm
from unicorn import riscv_const as riscv

from export.building import STRICT, run, write

FLASH, RAM, SIZE = 0x100000, 0x20000000, 0x100000
RETURN = FLASH + SIZE - 4
PAINT = b"\xa5"
MOST_SECONDS = 120

SCRIPT = f"""
SECTIONS {{
    . = {FLASH}; .text : {{ *(.text* .rodata* .srodata*) }} .ARM.exidx : {{ *(.ARM.exidx*) }}
    . = {RAM}; .data : {{ *(.data* .sdata*) }} .bss : {{ *(.bss* .sbss* COMMON) }}
    /DISCARD/ : {{ *(.eh_frame*) }}
}}
"""


@dataclass(frozen=True)
class Core:
    model: int  # Unicorn's
    flags: str  # for GCC and Clang
    zig: str = ""  # its -mcpu, for a core that needs no run-time library

    @property
    def is_arm(self):
        return "-mthumb" in self.flags

    @property
    def has_fpu(self):
        return "-mfpu" in self.flags or "ilp32f" in self.flags


def _cortex(model, cpu, fpu=None, zig=""):
    floats = f"-mfpu={fpu} -mfloat-abi=hard" if fpu else "-mfloat-abi=soft"
    return Core(model, f"-mthumb -mcpu=cortex-{cpu} {floats}", zig)


CORES = {
    "m0+": _cortex(arm.UC_CPU_ARM_CORTEX_M0, "m0plus"),
    "m3": _cortex(arm.UC_CPU_ARM_CORTEX_M3, "m3"),
    "m4f": _cortex(arm.UC_CPU_ARM_CORTEX_M4, "m4", "fpv4-sp-d16", "cortex_m4+vfp4d16sp"),
    "m7": _cortex(arm.UC_CPU_ARM_CORTEX_M7, "m7", "fpv5-sp-d16", "cortex_m7+fp_armv8d16sp"),
    "m33": _cortex(arm.UC_CPU_ARM_CORTEX_M33, "m33", "fpv5-sp-d16", "cortex_m33+fp_armv8d16sp"),
    "rv32": Core(riscv.UC_CPU_RISCV32_SIFIVE_E31, "-march=rv32imac -mabi=ilp32"),
    "rv32f": Core(
        riscv.UC_CPU_RISCV32_SIFIVE_U34, "-march=rv32imafc -mabi=ilp32f", "generic_rv32+m+a+f+c"
    ),
}


def gcc(core):
    if core.is_arm:
        return ["arm-none-eabi-gcc", *core.flags.split()]
    return ["riscv64-unknown-elf-gcc", *core.flags.split(), "-ffreestanding"]  # it has no headers


def command(core, compiler):
    """What names the core, and no more."""
    if compiler == "gcc":
        return gcc(core)
    if compiler == "clang":
        target = "arm-none-eabi" if core.is_arm else "riscv32-unknown-elf"
        return ["clang", f"--target={target}", *core.flags.split()]
    target = "thumb-freestanding-eabihf" if core.is_arm else "riscv32-freestanding-none"
    plain = ["-g0", "-fno-sanitize=all", "-fno-stack-protector"]  # as Clang is by default
    return [sys.executable, "-m", "ziglang", "cc", "-target", target, f"-mcpu={core.zig}", *plain]


def compile_by_hand(folder, core, compiler, flags):
    """Every source in the folder, as an IDE would. Returns the objects."""
    names = sorted(path.stem for path in folder.glob("*.c"))
    for name in names:
        run(folder, *command(core, compiler), *flags, *STRICT, "-c", f"{name}.c", "-o", f"{name}.o")
    return [f"{name}.o" for name in names]


def compile_by_cmake(folder, core, compiler, flags, name):
    """The exported project, and a program that uses it. Returns their archives."""
    program, *options = command(core, compiler)
    run(folder, program, "--version")
    project = f"""cmake_minimum_required(VERSION 3.16)
        project(firmware LANGUAGES C)
        add_subdirectory(.. exported)
        add_library(program STATIC ../program.c)
        target_link_libraries(program {name})
    """
    write(folder, {"firmware/CMakeLists.txt": project})
    settings = {
        "CMAKE_SYSTEM_NAME": "Generic",
        "CMAKE_TRY_COMPILE_TARGET_TYPE": "STATIC_LIBRARY",
        "CMAKE_C_COMPILER": program,
        "CMAKE_C_FLAGS": " ".join([*options, *flags, *STRICT]),
        "RPMPC_OPTIMISE": "",
    }
    run(folder, "cmake", "-Sfirmware", "-Bbuild", *(f"-D{k}={v}" for k, v in settings.items()))
    run(folder, "cmake", "--build", "build")
    return ["build/libprogram.a", f"build/exported/lib{name}.a"]


def link(folder, core, compiler, objects):
    """With nothing but the compiler's helpers for arithmetic, and with zig not even those."""
    write(folder, {"link.ld": SCRIPT})
    options = ["-T", "link.ld", "-e", "main", *objects, "-o", "program.elf"]
    if compiler == "zig":
        run(folder, sys.executable, "-m", "ziglang", "ld.lld", *options)
    else:
        run(folder, *gcc(core), "-nostdlib", *options, "-lgcc")
    return folder / "program.elf"


def emulator(core):
    # UC_MODE_MCLASS would make every model a Cortex-M33.
    if core.is_arm:
        engine = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
    else:
        engine = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
    engine.ctl_set_cpu_model(core.model)
    engine.mem_map(FLASH, SIZE, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
    engine.mem_map(RAM, SIZE, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
    if not core.is_arm:
        engine.reg_write(riscv.UC_RISCV_REG_MSTATUS, 0x6000)  # turns on an FPU, if there is one
    return engine


class Program:
    """An image in a core's memory."""

    def __init__(self, core, elf):
        self.core, self.engine = core, emulator(core)
        self.engine.mem_write(RAM + SIZE // 2, PAINT * (SIZE // 2))
        with elf.open("rb") as file:
            image = ELFFile(file)
            table = image.get_section_by_name(".symtab").iter_symbols()
            self.symbols = {symbol.name: symbol["st_value"] for symbol in table}
            for section in filter(None, map(image.get_section_by_name, (".text", ".data"))):
                self.engine.mem_write(section["sh_addr"], section.data())
            self.flash = image.get_section_by_name(".text").data_size

    def call(self, function):
        """What a function with no arguments returns."""
        if self.core.is_arm:
            names = arm.UC_ARM_REG_SP, arm.UC_ARM_REG_LR, arm.UC_ARM_REG_PC, arm.UC_ARM_REG_R0
        else:
            names = (getattr(riscv, f"UC_RISCV_REG_{name}") for name in ("SP", "RA", "PC", "A0"))
        stack, back, counter, result = names
        self.engine.reg_write(stack, RAM + SIZE)
        self.engine.reg_write(back, RETURN | self.core.is_arm)
        self.engine.emu_start(self.symbols[function], RETURN, timeout=MOST_SECONDS * 10**6)
        assert self.engine.reg_read(counter) == RETURN, f"{function} did not return"
        return self.engine.reg_read(result)

    @property
    def stack(self):
        """The most bytes that any call has used."""
        return len(self.engine.mem_read(RAM + SIZE // 2, SIZE // 2).lstrip(PAINT))
