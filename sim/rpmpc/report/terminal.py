"""A flight in the terminal: a progress bar, then a table. Users' text is never markup."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from rpmpc.loop.result import Result
from rpmpc.report.summary import notes, table
from rpmpc.text import visible


@contextmanager
def progress_bar(description: str, total: int) -> Iterator[Callable[[], None]]:
    """Yield a function that counts one more done. The bar is drawn only on a terminal."""
    console = Console(stderr=True)
    name = TextColumn("{task.description}", markup=False)
    columns = name, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(visible(description), total=total)
        yield lambda: bar.advance(task)


def notice(line: str) -> None:
    """Print a line on standard error."""
    _print(Console(stderr=True), Text(line))


def show(results: Sequence[Result], files: Sequence[Path]) -> None:
    """Print the verdict, the table and where the files are."""
    console = Console(markup=False, emoji=False, highlight=False)
    problem = results[0].problem
    passed = all(result.verdict.passed for result in results)
    outcome = ("PASSED", "bold green") if passed else ("FAILED", "bold red")
    _print(console, Text.assemble(outcome, f"  {problem.name}, N = {problem.horizon}"))
    grid = Table(show_header=False, box=None, padding=(0, 0, 0, 2))
    grid.add_column(style="dim", max_width=None if len(results) < 3 else 24)
    for _ in results:
        grid.add_column(overflow="fold")
    for heading, cells in table(results):
        grid.add_row(heading, *(_encodable(console, Text(cell)) for cell in cells))
    console.print(grid)
    for line in [*notes(results), *map(str, map(_nearby, files))]:
        _print(console, Text(line))


def _nearby(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _encodable(console: Console, text: Text) -> Text:
    """With no control characters, and a ? for each letter that the terminal's encoding lacks."""
    text.plain = visible(text.plain).encode(console.encoding, "replace").decode(console.encoding)
    return text


def _print(console: Console, text: Text) -> None:
    console.print(_encodable(console, text), soft_wrap=True)
