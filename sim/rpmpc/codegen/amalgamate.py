"""firmware/lib as one piece of text, holding one solver."""

import re
from dataclasses import dataclass

from rpmpc.paths import FIRMWARE

_LIBRARY = FIRMWARE / "lib"
_INCLUDE = re.compile(r'^#include "(\w+)\.h"\n', re.MULTILINE)


@dataclass(frozen=True)
class Library:
    public: str  # for the controller's header
    private: str  # for its source, where everything is static


def amalgamate(solver: str) -> Library:
    """The step and the solver, each header followed by its source, in the order of inclusion."""
    seen = {"rpmpc", "solvers"}
    parts: list[str] = []

    def take(stem: str) -> None:
        if stem in seen:
            return
        seen.add(stem)
        for path in (_LIBRARY / f"{stem}.h", _LIBRARY / f"{stem}.c"):
            if path.exists():
                text = path.read_text(encoding="utf-8")
                for included in _INCLUDE.findall(text):
                    take(included)
                parts.append(f"/* ---- {path.name} ---- */\n\n{_INCLUDE.sub('', text)}")

    take("mpc")
    take(solver.replace("-", "_"))
    return Library((_LIBRARY / "rpmpc.h").read_text(encoding="utf-8"), "\n".join(parts))
