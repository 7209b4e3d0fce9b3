"""Recording a new baseline. It is measured on Unicorn, whose counts are Renode's, or on a board."""

import shutil
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from rpmpc.errors import RpmpcError
from rpmpc.spec import Spec, example_names, load
from rpmpc.suites import changes, costing, run_assertions
from rpmpc.suites.baseline import Baseline, Figures, default_path, is_shipped, label
from rpmpc.suites.rig import Rig, Setup
from rpmpc.toolchain.compilers import cross_compiler

CITATION_HORIZONS = (5, 10, 20, 30, 50)


def guarded_specs() -> list[Spec]:
    """What the shipped baseline holds."""
    others = [load(name) for name in example_names() if name != "citation"]
    return [load("citation", horizon) for horizon in CITATION_HORIZONS] + others


def renew(
    spec: Spec | None, compiler: str | None, path: Path | None, board: str | bool | None = None
) -> Iterator[str]:
    """Measure a spec, or else all that is shipped, and yield what to tell the user.

    The shipped baseline is renewed for both compilers. The file is written only if all went well.
    A board renews the cycles and leaves the instructions, and Unicorn the reverse.
    """
    specs = [spec] if spec else guarded_specs()
    baseline = Baseline.read(path or default_path(specs[0]))
    both = not compiler and is_shipped(specs[0]) and shutil.which("arm-none-eabi-gcc")
    for choice in ("gcc", "zig") if both else (compiler,):
        version = cross_compiler(choice).version
        setup = Setup("unicorn" if board is None else None, board, compiler=choice)
        with closing(Rig(setup, specs[0])) as rig:
            measured = {label(each.problem): _figures(rig, each) for each in specs}
        before = baseline.entries.get(version, {})
        yield changes.table(
            version, {name: (now, before.get(name)) for name, now in measured.items()}
        )
        baseline.entries[version] = before | {
            name: _renewed(before.get(name, {}), now) for name, now in measured.items()
        }
    baseline.write()
    yield f"Wrote {baseline.path}"


def _renewed(before: Figures, now: Figures) -> Figures:
    """The worst steps in the unit that was not measured stay."""
    measured = {figure.partition(".")[0] for figure in now}
    return now | {key: before[key] for key in before if key.partition(".")[0] not in measured}


def _figures(rig: Rig, spec: Spec) -> Figures:
    costs = costing.Survey().costs(rig.station(spec, False))
    for flight in costs.flights:
        try:
            run_assertions.counted(flight)
        except AssertionError as stopped:
            raise RpmpcError(f"{stopped} The baseline is left as it was.") from None
        if flight.settings.solver == spec.settings.solver and not flight.verdict.passed:
            raise RpmpcError(
                f"The flight of {label(spec.problem)} is wrong, so the baseline is left as it was. "
                f"Mend that first; the emulate task shows it.\n{flight.verdict.describe()}"
            )
    return costs.figures
