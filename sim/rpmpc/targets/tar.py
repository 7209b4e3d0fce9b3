"""Unpacking a tar archive so that nothing lands outside its folder, on every Python from 3.11.0.

`tarfile`'s own filter is missing before 3.11.4, and in that release it takes a symbolic link to be
relative to the archive's top, and so rejects `a/b/link -> ../../file` (CPython issue 107845).
"""

import os
import shutil
import tarfile
from pathlib import Path


def unpack_tar(archive: Path, folder: Path) -> None:
    """Files, folders and links only. Anything else, or a way out, raises `tarfile.TarError`."""
    folder.mkdir(parents=True, exist_ok=True)
    top = folder.resolve()

    def inside(path: Path, member: tarfile.TarInfo) -> Path:
        if not (real := Path(os.path.realpath(path))).is_relative_to(top):
            raise tarfile.TarError(f"{member.name} leads out of the archive's folder")
        return real

    links = []
    with tarfile.open(archive) as tar:
        for member in tar:
            path = inside(top / member.name, member)
            (path if member.isdir() else path.parent).mkdir(parents=True, exist_ok=True)
            if member.issym():
                links.append((path, member))
            elif member.islnk():
                shutil.copy(inside(top / member.linkname, member), path)
            elif member.isfile() and (content := tar.extractfile(member)):
                with path.open("wb") as file:
                    shutil.copyfileobj(content, file)
                path.chmod(0o755 if member.mode & 0o100 else 0o644)
            elif not member.isdir():
                raise tarfile.TarError(f"{member.name} is no file, folder or link")
    # Links come last, so nothing is written through one. They are judged when all are there,
    # since one can change where another leads.
    try:
        for path, member in links:
            path.symlink_to(member.linkname)
        for path, member in links:
            inside(path, member)
    except (tarfile.TarError, FileExistsError) as error:
        for path, _ in links:
            if path.is_symlink():
                path.unlink()
        raise tarfile.TarError(str(error)) from None
