"""Finding and opening the files that a spec names."""

from pathlib import Path

from rpmpc.errors import RpmpcError
from rpmpc.spec.spelling import nearest

MOST_BYTES = 64 * 2**20
SHEETS = (".csv", ".tsv", ".txt", ".dat")
ARCHIVES = (".mat", ".npz", ".npy")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise RpmpcError(f"{path} cannot be read: {error.strerror}. Check its access.") from None
    if len(data) > MOST_BYTES:
        raise RpmpcError(f"{path} is over {MOST_BYTES >> 20} MB. Keep only what the spec needs.")
    return data


def locate(given: str, folder: Path) -> tuple[Path, str | None]:
    """The file of `FILE` or `FILE:PART`, and the variable or column that it picks."""
    name, part = given, None
    for i, character in enumerate(given):
        if character == ":" and given[:i].lower().endswith(SHEETS + ARCHIVES):
            name, part = given[:i], given[i + 1 :].strip() or None
            break
    if name.lower().endswith((".xlsx", ".xls", ".ods")):
        raise RpmpcError(f"{name} is a workbook. Save the sheet as CSV, and name that file.")
    if not name.lower().endswith(SHEETS + ARCHIVES):
        raise RpmpcError(
            f"{given[:80]!r} is neither numbers nor a file's name. Write numbers without quotes, "
            "as [[1, 2], [3, 4]], or name a .csv, .mat or .npz file."
        )
    path = folder / name.replace("\\", "/")
    try:
        if path.is_file():
            return path, part
        meant = nearest(path.name, (each.name for each in path.parent.iterdir() if each != path))
    except (OSError, ValueError):
        meant = None
    mend = f"Did you mean {meant!r}?" if meant else "Give its path from the spec's folder."
    raise RpmpcError(f"There is no file {path}. {mend}")
