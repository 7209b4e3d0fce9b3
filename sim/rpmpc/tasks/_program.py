"""The `rpmpc` command: Invoke's program, with its own help and its own errors."""

import inspect
import shutil
import sys
import textwrap
from collections.abc import Sequence
from importlib.metadata import version

from invoke.collection import Collection
from invoke.exceptions import Exit, ParseError
from invoke.parser.argument import Argument
from invoke.program import Program
from invoke.util import helpline

from rpmpc.common.text import visible
from rpmpc.tasks._common import program
from rpmpc.tasks._words import Sorter, UsageError, operand

_USAGE_STATUS = 2
# Invoke's other options still parse, but no task heeds them.
_OPTIONS = {
    "help": "Show this, or a task's flags: --help TASK",
    "list": "Name the tasks",
    "dry": "Check the command and its spec, say what would run, and write nothing",
    "version": "Show rpmpc's version",
}
_GROUPS = {
    "Design a controller": ("init", "build", "emulate", "campaign", "export"),
    "Test and measure it": ("robot", "hil", "baseline", "profile", "bench", "qp"),
    "Work on rpmpc itself": ("test", "lint", "fuzz"),
}
_OTHERS = "Set up and tidy up"


class CommandLine(Program):
    """Runs the tasks of a collection, one after another."""

    def __init__(self, namespace: Collection) -> None:
        super().__init__(version("rpmpc"), namespace, "rpmpc", program(), binary_names=["rpmpc"])

    def core_args(self) -> list[Argument]:
        return [*super().core_args(), Argument("no-dedupe", kind=bool, default=False)]

    def parse_core(self, argv: list[str] | None) -> None:
        name, *words = argv or sys.argv
        if "--complete" not in words:
            assert self.namespace
            tasks = {str(context.name): context for context in self.namespace.to_contexts()}
            try:
                words = Sorter(self.initial_context, _OPTIONS, tasks).sort(words)
            except UsageError as error:
                raise self._refusal(str(error), error.task) from None
        keeps_no_bytecode = sys.dont_write_bytecode
        super().parse_core([name, *words])
        # Invoke turns bytecode off, and each start would then compile the package again.
        sys.dont_write_bytecode = keeps_no_bytecode or self.args.dry.value

    def parse_tasks(self) -> None:
        try:
            super().parse_tasks()
        except ParseError as error:
            task = error.context
            if task and task.missing_positional_args:
                raise self._refusal(f"{task.name} needs a {operand(task)}.", task.name) from None
            raise self._refusal(f"{error}.", task.name if task else None) from None

    def _refusal(self, message: str, task: str | None) -> Exit:
        where = f"{task} --help` gives its flags" if task else "--help` names the tasks"
        return Exit(f"error: {visible(message)}\n`{self.binary} {where}.", _USAGE_STATUS)

    def print_help(self) -> None:
        print(f"Usage: {self.binary} TASK [SPEC] [--FLAG ...] [TASK ...]\n")
        self.list_flat()
        print("Options:")
        self.print_columns([(f"--{name}", text) for name, text in _OPTIONS.items()])
        print("A SPEC is a TOML file that describes a plant, or the name of a shipped example.")
        print(f"Try: {self.binary} emulate citation")

    def list_flat(self) -> None:
        names = sorted(self.collection.task_names)
        width = max(map(len, names))
        others = [name for name in names if not any(name in group for group in _GROUPS.values())]
        *users, developers = _GROUPS.items()
        for title, group in [*users, (_OTHERS, others), developers]:
            print(f"{title}:")
            self.print_columns([(n.ljust(width), helpline(self.collection[n])) for n in group])

    def print_task_help(self, name: str) -> None:
        task = self.parser.contexts[name]
        words = [self.binary, name]
        if alone := operand(task):
            words.append(alone.upper() if alone == "file" else f"[{alone.upper()}]")
        print("Usage:", *words, *(["[--FLAG ...]"] if task.flags else []))
        print(f"\n{inspect.getdoc(self.collection[name])}\n")
        if task.flags:
            inverses = {flag: inverse for inverse, flag in task.inverse_flags.items()}
            print("Flags:")
            self.print_columns(
                [(inverses.get(f, f) + _value(arg), arg.help) for f, arg in task.flags.items()]
            )

    def print_columns(self, tuples: Sequence[tuple[str, str | None]]) -> None:
        """Invoke's own fails in a narrow terminal."""
        indent = max(len(name) for name, _ in tuples) + 4
        width = max(min(shutil.get_terminal_size((100, 24)).columns, 100) - 1, indent + 30)
        for name, text in tuples:
            first, hanging = f"  {name}".ljust(indent), " " * indent
            print(textwrap.fill(first + (text or ""), width, subsequent_indent=hanging))
        print()


def _value(flag: Argument) -> str:
    return "" if not flag.takes_value else " [VALUE]" if flag.optional else " VALUE"
