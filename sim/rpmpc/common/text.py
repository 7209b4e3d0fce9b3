"""Users' text on its way to a terminal, a chart or a page."""

import re
import shlex
import sys

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def visible(text: str) -> str:
    """The text with control characters written as escapes. Joiners and other marks are kept."""
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


def command_line(*words: object) -> str:
    """The words as a user would type them in this system's shell."""
    if sys.platform != "win32":
        return shlex.join(map(str, words))
    return " ".join(_quoted_for_windows(str(word)) for word in words)


def _quoted_for_windows(word: str) -> str:
    """Double quotes serve cmd and PowerShell alike. A backslash escapes only before one."""
    if re.fullmatch(r"[\w./\\:=+-]+", word):
        return word
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'


def counted(count: int, noun: str) -> str:
    """Such as "1 step" or "1,200 steps"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
