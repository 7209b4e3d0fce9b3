"""The `build` task."""

from invoke.context import Context

from rpmpc.tasks._common import HORIZON_HELP, SPEC_HELP, read_spec, task


@task(
    help={
        "spec": SPEC_HELP,
        "horizon": HORIZON_HELP,
        "compiler": "gcc or zig (default: gcc if arm-none-eabi-gcc is installed)",
    }
)
def build(
    _: Context, spec: str | None = None, horizon: str | None = None, compiler: str | None = None
) -> None:
    """Build the STM32F746 firmware: ELF, BIN and map."""
    from rpmpc.kinds import check_budget
    from rpmpc.toolchain import build_firmware
    from rpmpc.toolchain.footprint import footprint_of

    loaded = read_spec(spec, horizon)
    problem = loaded.problem
    check_budget(problem, loaded.settings, loaded.chip)
    firmware = build_firmware(problem, compiler=compiler)
    print(f"Built {problem.name}, horizon {problem.horizon}, with {firmware.compiler}")
    own = footprint_of(problem, loaded.settings)
    print(f"The controller alone, with {loaded.settings.solver}, at -Os:")
    print(f"  {own.flash:,} bytes of flash, and {own.ram:,} of RAM less its stack")
    print("The test firmware, with every solver and the protocol:")
    print(f"  flash  {firmware.flash:,} bytes")
    print(f"  RAM    {firmware.ram:,} bytes, with the stack")
    for label, path in (("ELF", firmware.elf), ("BIN", firmware.bin), ("map", firmware.map)):
        print(f"  {label}    {path}")
