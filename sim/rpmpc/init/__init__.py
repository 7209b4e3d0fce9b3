"""Starting a user's project: the files of templates/, or of an example firmware, are copied."""

from pathlib import Path

from rpmpc.common.paths import EXAMPLES
from rpmpc.errors import RpmpcError
from rpmpc.init import origin
from rpmpc.spec.json_schema import FILE_NAME, schema_text

TEMPLATES = Path(__file__).with_name("templates")
SPEC = "spec.toml"
_PRODUCTS = ("build", "runs", "export")  # of trying an example where it lies


def _template(firmware: str | None) -> Path:
    if firmware is None:
        return TEMPLATES
    known = sorted(path.parent.name for path in EXAMPLES.glob("*/CMakeLists.txt"))
    if firmware not in known:
        raise RpmpcError(f"There is no example firmware {firmware!r}. Choose {', '.join(known)}.")
    return EXAMPLES / firmware


def project_files(firmware: str | None = None) -> dict[str, bytes]:
    """By path in the project. A template's `dot-` stands for a dot, as packagers skip those."""
    files = {
        FILE_NAME: schema_text().encode(),
        origin.REQUIREMENTS: origin.requirements_text().encode(),
        origin.CONSTRAINTS: origin.constraints_text().encode(),
    }
    template = _template(firmware)
    for path in sorted(template.rglob("*")):
        parts = path.relative_to(template).parts
        if path.is_file() and not parts[0].startswith(_PRODUCTS):
            name = "/".join(f".{p[4:]}" if p.startswith("dot-") else p for p in parts)
            files[name] = path.read_bytes()
    return files


def start_project(folder: Path, firmware: str | None = None) -> dict[Path, bool]:
    """Write the files that the folder lacks, all or none. Says of each whether it was written."""
    written: dict[Path, bool] = {}
    made: list[Path] = []
    try:
        for name, content in project_files(firmware).items():
            written[folder / name] = _create(folder / name, content, made)
    except BaseException as error:
        for path in reversed(made):
            path.rmdir() if path.is_dir() else path.unlink()
        if not isinstance(error, OSError):
            raise
        raise RpmpcError(
            f"Cannot write {error.filename or folder}: {error.strerror}. Nothing was changed. "
            "Move what is in the way, or choose another folder."
        ) from None
    return written


def _create(path: Path, content: bytes, made: list[Path]) -> bool:
    for parent in reversed(path.parents):
        if not parent.is_dir():
            parent.mkdir()
            made.append(parent)
    try:
        file = path.open("xb")
    except FileExistsError:
        return False
    made.append(path)
    with file:
        file.write(content)
    return True
