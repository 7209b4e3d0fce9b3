"""How a function becomes a keyword."""

from collections.abc import Callable

from rpmpc.suites.listener import Arguments, Returned, reporting


def keyword(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    marked = reporting(function)
    vars(marked)["robot_name"] = None  # as Robot's own decorator does, which has no types
    return marked
