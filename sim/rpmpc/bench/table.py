"""A table of text, for the terminal or for Markdown. Users' text is never markup in either."""

import re
from dataclasses import dataclass

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from rpmpc.common.text import visible

_NUMERIC = re.compile(r"[\d,.e+%/ ()*-]*")
_WIDEST = 1000


@dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]
    rows: list[list[str]]

    def _numeric(self) -> list[bool]:
        columns = range(len(self.headings))
        return [all(_NUMERIC.fullmatch(row[i]) for row in self.rows) for i in columns]

    def markdown(self) -> str:
        def line(cells: list[str]) -> str:
            escaped = (
                re.sub(r"[\\|`<\[*$&~]|(?<!\w)_", r"\\\g<0>", visible(cell)) for cell in cells
            )
            return f"| {' | '.join(escaped)} |\n"

        rule = "|" + "".join("--:|" if numeric else "---|" for numeric in self._numeric()) + "\n"
        return line(self.headings) + rule + "".join(map(line, self.rows))

    def show(self) -> None:
        """Lines are never cut or folded: a number that is would be misread."""
        console = Console(markup=False, emoji=False, highlight=False, width=_WIDEST)

        def text(cell: str) -> Text:
            return Text(visible(cell).encode(console.encoding, "replace").decode(console.encoding))

        grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
        for heading, numeric in zip(self.headings, self._numeric(), strict=True):
            grid.add_column(text(heading), justify="right" if numeric else "left")
        for row in self.rows:
            grid.add_row(*map(text, row))
        console.print(text(self.title), style="bold")
        console.print(grid, "")
