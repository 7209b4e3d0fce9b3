"""Users' text on its way to a terminal, a chart or a page."""

import re

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def visible(text: str) -> str:
    """The text with control characters written as escapes. Joiners and other marks are kept."""
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


def counted(count: int, noun: str) -> str:
    """Such as "1 step" or "1,200 steps"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
