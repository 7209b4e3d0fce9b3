"""The exported library, compiled and run as a user would."""

import ctypes
import re
import shutil
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from elftools.elf.elffile import ELFFile

import rpmpc
from flights.plants import CARTS, varied
from rpmpc.actions.export import export_sources
from rpmpc.common.constants import SOLVERS, STATUS_NAMES
from rpmpc.toolchain.compilers import host_compiler
from sweeps import sweep

STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wdouble-promotion", "-Werror"]
EXACT = ["-ffp-contract=off", "-fno-math-errno"]
CLANG = [sys.executable, "-m", "ziglang", "cc", "-g0", "-fno-sanitize=all"]
GCC_ARM = ["arm-none-eabi-gcc", "-mthumb", "-mfloat-abi=hard", "-ffreestanding"]
CLANG_ARM = [*CLANG, "-target", "thumb-freestanding-eabihf"]
COMPILERS = {
    "gcc m4f": [*GCC_ARM, "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16"],
    "gcc m7": [*GCC_ARM, "-mcpu=cortex-m7", "-mfpu=fpv5-sp-d16", "-DRPMPC_FPV5"],
    "gcc m33": [*GCC_ARM, "-mcpu=cortex-m33", "-mfpu=fpv5-sp-d16", "-DRPMPC_FPV5"],
    "gcc host": ["gcc"],
    "clang m4f": [*CLANG_ARM, "-mcpu=cortex_m4+vfp4d16sp"],
    "clang m7": [*CLANG_ARM, "-mcpu=cortex_m7+fp_armv8d16sp", "-DRPMPC_FPV5"],
    "clang m33": [*CLANG_ARM, "-mcpu=cortex_m33+fp_armv8d16sp", "-DRPMPC_FPV5"],
    "clang host": CLANG,
}


def run(folder, *command):
    if not shutil.which(str(command[0]), path=None) and not (folder / command[0]).exists():
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@cache
def sources(name, solver="asm", horizon=None):
    return export_sources(rpmpc.load(name, horizon), solver)


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


def self_test(folder):
    files = [path.name for path in folder.glob("*.c")]
    run(folder, *host_compiler().command, "-O1", *STRICT, *EXACT, *files, "-lm", "-o", "example")
    return subprocess.run(folder / "example", capture_output=True, text=True, check=False)


@pytest.mark.parametrize("compiler", sweep(sorted(COMPILERS, key=lambda name: "m7" not in name), 2))
@pytest.mark.parametrize(("name", "solver"), [("citation_gust", "asm"), ("dc_servo", "rpm")])
def test_it_compiles_without_warnings(tmp_path, compiler, name, solver):
    write(tmp_path, sources(name, solver))
    for file in (f"{name}.c", f"{name}_self_test.c"):
        run(tmp_path, *COMPILERS[compiler], "-std=c11", "-O2", *STRICT, *EXACT, "-c", file)


@pytest.mark.parametrize("level", ["-O0", "-Os"])
@pytest.mark.parametrize("solver", sweep(SOLVERS, 2))
def test_it_needs_no_library_and_no_double_on_the_chip(tmp_path, solver, level):
    write(tmp_path, sources("citation", solver))
    run(tmp_path, *COMPILERS["gcc m7"], level, *STRICT, *EXACT, "-c", "citation.c")
    needed = set(run(tmp_path, "arm-none-eabi-nm", "-uj", "citation.o").split())
    assert needed <= {"memcpy", "memset"}  # which any C compiler may call


@pytest.mark.parametrize(
    ("name", "solver"),
    [
        *sweep([(name, "asm") for name in rpmpc.example_names()], 2),
        *sweep([("citation", solver) for solver in SOLVERS if solver != "asm"], 1),
    ],
)
def test_the_self_test_passes(tmp_path, name, solver):
    write(tmp_path, sources(name, solver))
    done = self_test(tmp_path)
    assert (done.returncode, done.stdout.splitlines()[0]) == (0, "self-test passed")


def test_the_self_test_finds_a_wrong_table(tmp_path):
    files = dict(sources("citation"))
    files["citation.c"] = re.sub(
        r"(table_first\[1\] = \{\s+)-?", r"\g<1>1.01F * ", files["citation.c"]
    )
    write(tmp_path, files)
    done = self_test(tmp_path)
    assert (done.returncode, done.stdout) == (1, "self-test failed at step 1\n")


@pytest.mark.parametrize("solver", SOLVERS)
def test_it_holds_only_the_chosen_solver(solver):
    defined = re.findall(
        r"const rpmpc_solver rpmpc_(\w+) =", sources("citation", solver)["citation.c"]
    )
    assert defined == [solver.replace("-", "_")]


def test_it_gives_the_bits_that_the_emulated_chip_gave(tmp_path):
    write(tmp_path, sources("citation"))
    shared = ["-O2", *EXACT, "-shared", "-fPIC", "citation.c", "-lm", "-o", "library.so"]
    run(tmp_path, *host_compiler().command, *shared)
    library, memory = ctypes.CDLL(str(tmp_path / "library.so")), (ctypes.c_double * 1024)()
    flight, chosen = rpmpc.simulate("citation", target="unicorn"), (ctypes.c_float * 1)()
    library.citation_init(memory)
    for k, (state, reference) in enumerate(zip(flight.states, flight.references, strict=True)):
        given = (ctypes.c_float * 4)(*state), (ctypes.c_float * 3)(*reference)
        status = library.citation_step(memory, *given, chosen)
        assert (STATUS_NAMES[status], chosen[0]) == (flight.status[k], flight.inputs[k, 0])


def test_two_controllers_link_into_one_cpp_program_with_cmake(tmp_path):
    rpmpc.export_library("citation", tmp_path / "first one")
    rpmpc.export_library("dc_servo", tmp_path / "second", "ipm")
    project = """cmake_minimum_required(VERSION 3.16)
        project(both LANGUAGES C CXX)
        add_subdirectory("first one")
        add_subdirectory(second)
        add_executable(both main.cpp)
        target_compile_options(both PRIVATE -Wall -Wextra -Wpedantic -Werror)
        target_link_libraries(both citation dc_servo)
    """
    program = """#include "citation.h"
        #include "dc_servo.h"
        static citation_controller aircraft;
        static dc_servo_controller servo;
        int main() { return citation_self_test(&aircraft) + dc_servo_self_test(&servo); }
    """
    write(tmp_path, {"CMakeLists.txt": project, "main.cpp": program})
    run(tmp_path, "c++", "--version")
    run(tmp_path, "cmake", "-S", ".", "-B", "build")
    run(tmp_path, "cmake", "--build", "build")
    assert run(tmp_path, "./build/both") == ""


@pytest.mark.parametrize(("horizon", "flash", "ram"), [(10, 16_000, 3_000), (50, 100_000, 24_000)])
def test_the_citation_fits_a_small_chip(tmp_path, horizon, flash, ram):
    write(tmp_path, sources("citation", horizon=horizon))
    write(tmp_path, {"all.c": '#include "citation.c"\ncitation_controller controller;\n'})
    run(tmp_path, *COMPILERS["gcc m7"], "-O2", *EXACT, "-c", "all.c")
    with (tmp_path / "all.o").open("rb") as file:
        sizes = {section.name: section["sh_size"] for section in ELFFile(file).iter_sections()}
    assert sizes[".text"] + sizes[".rodata"] + sizes[".data"] <= flash
    assert sizes[".bss"] + sizes[".data"] <= ram
    stated = re.search(r"memory: (\d+) bytes", sources("citation", horizon=horizon)["citation.h"])
    assert 0 <= sizes[".bss"] - int(stated[1]) <= 40


@pytest.mark.parametrize("name", sweep(["*/ #error \\", "高度", "7 up", "math", "rpmpc", "??/"], 2))
def test_any_name_stays_text(tmp_path, name):
    changes = {"name": name, "input.0.name": f'{name}%s"', "output.0.unit": name}
    write(tmp_path, export_sources(rpmpc.from_dict(varied(CARTS, changes))))
    done = self_test(tmp_path)
    assert done.returncode == 0
    assert f'\n{name}%s" = ' in done.stdout


def test_a_reset_with_nan_is_refused_and_changes_nothing(tmp_path):
    write(tmp_path, sources("citation"))
    shared = ["-O1", *EXACT, "-shared", "-fPIC", "citation.c", "-lm", "-o", "library.so"]
    run(tmp_path, *host_compiler().command, *shared)
    library, memory = ctypes.CDLL(str(tmp_path / "library.so")), (ctypes.c_double * 1024)()
    library.citation_init(memory)
    before = bytes(memory)
    status = library.citation_reset(memory, (ctypes.c_float * 1)(np.nan), None)
    assert (STATUS_NAMES[status], bytes(memory)) == ("bad_input", before)
