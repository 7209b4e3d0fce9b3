"""Building and talking to probe.c, and watching processes."""

import shutil
import struct
import time
from pathlib import Path

from rpmpc.common.paths import FIRMWARE
from rpmpc.toolchain import COMMON_FLAGS, cross_compiler
from rpmpc.toolchain.compilers import run

BOOTED = 0xB0070000
POWER_ON, PIN, WATCHDOG, SOFTWARE, FAULT = range(BOOTED, BOOTED + 5)


def _compile(folder, compiler, names):
    run([*compiler.command, *compiler.flags, *COMMON_FLAGS, "-c", *names], folder)
    objects = sorted(path.name for path in folder.glob("*.o"))
    run(compiler.link_image(objects, "link.ld", "probe.elf", "probe.map"), folder)
    return folder / "probe.elf"


def build_probe(folder, compiler=None):
    shutil.copytree(FIRMWARE / "boards" / "nucleo_f746zg", folder, dirs_exist_ok=True)
    shutil.copy(FIRMWARE / "app" / "board.h", folder)
    shutil.copy(Path(__file__).with_name("probe.c"), folder)
    return _compile(folder, cross_compiler(compiler), [path.name for path in folder.glob("*.c")])


def mutate(probe, folder, name, old, new):
    """The probe with one piece of one C file replaced."""
    shutil.copytree(probe.parent, folder, dirs_exist_ok=True)
    text = (folder / name).read_text()
    assert text.count(old) == 1
    (folder / name).write_text(text.replace(old, new))
    return _compile(folder, cross_compiler(), [name])


def receive(target, size):
    data = b""
    while len(data) < size and (more := target.read(2.0)):
        data += more
    return data


def words(target, count=1):
    return list(struct.unpack(f"<{count}I", receive(target, 4 * count)))


def tell(target, command, argument=0, more=b""):
    target.write(command.encode() + struct.pack("<I", argument) + more)


def ask(target, command, argument=0):
    tell(target, command, argument)
    return words(target)[0]


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def is_alive(pid):
    """A zombie is not: an orphan's may never be reaped in a container."""
    state = run(["sh", "-c", f"ps -o stat= -p {pid} || true"]).strip()
    return bool(state) and not state.startswith("Z")


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path
