"""The tasks behind `./inv`, `invoke` and `rpmpc`. Each module here holds some, and no logic.

Task modules import the rest of the package inside their tasks, to keep start-up short.
"""

import importlib
import pkgutil
from importlib.metadata import version

from invoke.collection import Collection
from invoke.program import Program
from invoke.tasks import Task

namespace = Collection()
for _found in pkgutil.iter_modules(__path__):
    for _value in vars(importlib.import_module(f"{__name__}.{_found.name}")).values():
        if isinstance(_value, Task):
            namespace.add_task(_value)


def main() -> None:
    """The `rpmpc` command."""
    Program(namespace=namespace, name="rpmpc", binary="rpmpc", version=version("rpmpc")).run()
