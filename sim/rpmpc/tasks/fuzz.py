"""The `fuzz` task."""

from collections import Counter

from invoke.context import Context

from rpmpc.tasks._common import task, whole_number


@task(help={"cases": "How many (default: 100000)", "seed": "Which ones (default: 0)"})
def fuzz(_: Context, cases: str | None = None, seed: str | None = None) -> None:
    """Fuzz the frame parser and the command handlers on the host, under ASan and UBSan."""
    from rich.progress import track

    from rpmpc.protocol import fuzz as fuzzer
    from rpmpc.spec import load
    from rpmpc.toolchain import build_host

    count, chosen = whole_number("cases", cases) or 100_000, whole_number("seed", seed, 0) or 0
    problem = load(None).problem
    batches = fuzzer.fuzz(build_host(problem, sanitize=True), problem, count, chosen)
    shown = track(batches, "Fuzzing", total=-(-count // fuzzer.BATCH), transient=True)
    for reply, times in sorted(sum(shown, Counter[str]()).items()):
        print(f"{times:>10,}  {reply}")
    print(f"{count:,} cases with seed {chosen} ran clean.")
