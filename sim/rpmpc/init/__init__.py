"""Starting a user's project. Each file under templates/ is copied to the same place in it."""

from pathlib import Path

from rpmpc.errors import RpmpcError
from rpmpc.init.origin import REQUIREMENTS, requirements_text
from rpmpc.spec.json_schema import FILE_NAME, schema_text

TEMPLATES = Path(__file__).with_name("templates")
SPEC = "spec.toml"


def project_files() -> dict[str, bytes]:
    """By path in the project. A template's `dot-` stands for a dot, as packagers skip those."""
    files = {FILE_NAME: schema_text().encode(), REQUIREMENTS: requirements_text().encode()}
    for path in sorted(TEMPLATES.rglob("*")):
        if path.is_file():
            parts = path.relative_to(TEMPLATES).parts
            name = "/".join(f".{p[4:]}" if p.startswith("dot-") else p for p in parts)
            files[name] = path.read_bytes()
    return files


def start_project(folder: Path) -> dict[Path, bool]:
    """Write the files that the folder lacks, all or none. Says of each whether it was written."""
    written: dict[Path, bool] = {}
    made: list[Path] = []
    try:
        for name, content in project_files().items():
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
