"""firmware/lib as one piece of text, holding only what a controller needs."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from rpmpc.common.paths import FIRMWARE

_LIBRARY = FIRMWARE / "lib"
_INCLUDE = re.compile(r'^#include "([\w./]+)\.h"\n', re.MULTILINE)


@dataclass(frozen=True)
class Library:
    public: str  # for the controller's header
    private: str  # for its source, where everything is static


def amalgamate(stems: Iterable[str], public: str = "rpmpc") -> Library:
    """These files, each header followed by its source, in the order of inclusion; and the `public`
    header apart from them.
    """
    seen = {_LIBRARY / "rpmpc", _LIBRARY / public, _LIBRARY / "solvers"}
    parts: list[str] = []

    def take(stem: Path) -> None:
        if stem in seen:
            return
        seen.add(stem)
        for path in (stem.with_suffix(".h"), stem.with_suffix(".c")):
            if path.exists():
                text = path.read_text(encoding="utf-8")
                for included in _INCLUDE.findall(text):
                    take(Path(os.path.normpath(stem.parent / included)))
                parts.append(f"/* ---- {path.name} ---- */\n\n{_INCLUDE.sub('', text)}")

    for stem in stems:
        take(_LIBRARY / stem)
    return Library((_LIBRARY / f"{public}.h").read_text(encoding="utf-8"), "\n".join(parts))
