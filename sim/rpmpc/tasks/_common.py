"""What all tasks share: how they fail, and how they read flags."""

import functools
import signal
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, overload

from invoke.exceptions import Exit
from invoke.tasks import Task

from rpmpc.errors import RpmpcError

if TYPE_CHECKING:
    from rpmpc.spec import Spec

Body = TypeVar("Body", bound=Callable[..., None])

SPEC_HELP = "A spec file, or the name of a shipped example (default: citation)"
HORIZON_HELP = "Prediction horizon, in place of the spec's"
SOLVER_HELP = "asm, rpm, ipm or rpm-exact (default: the spec's, else asm)"
TARGET_HELP = "renode, unicorn or host (default: renode if it is installed, else unicorn)"
OUT_HELP = "Folder for the results"


def task(**options: Any) -> Callable[[Body], "Task[Body]"]:
    """Like Invoke's `task`, but a failure ends in one message, and SIGTERM cleans up as Ctrl-C."""

    def decorate(body: Body) -> "Task[Body]":
        @functools.wraps(body)
        def guarded(*args: Any, **kwargs: Any) -> None:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
            try:
                body(*args, **kwargs)
            except (RpmpcError, OSError) as error:
                raise Exit(f"error: {error}", code=1) from None
            except KeyboardInterrupt:
                raise Exit("Interrupted.", code=130) from None

        return Task(guarded, auto_shortflags=False, **options)

    return decorate


@overload
def whole_number(flag: str, text: str | int, least: int = 1) -> int: ...
@overload
def whole_number(flag: str, text: None, least: int = 1) -> None: ...
def whole_number(flag: str, text: str | int | None, least: int = 1) -> int | None:
    """The value of a numeric flag, or None if it was not given."""
    if text is None:
        return None
    if not str(text).isdecimal() or int(text) < least:
        raise RpmpcError(f"--{flag} is {text!r}. Give a whole number of at least {least}.")
    return int(text)


def program() -> str:
    """How the user runs a task here, for the commands that we print."""
    return "./inv" if Path(sys.argv[0]).name != "rpmpc" and Path("inv").is_file() else "rpmpc"


def read_spec(spec: str | None, horizon: str | None) -> "Spec":
    """The spec that --spec and --horizon name, with a warning if float32 cannot do it justice."""
    from rpmpc.kinds import warn
    from rpmpc.spec import load

    loaded = load(spec, whole_number("horizon", horizon))
    warn(loaded.problem, loaded.scenario)
    return loaded
