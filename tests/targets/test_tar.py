"""An archive's links are kept, unless they lead out of its folder."""

import io
import tarfile

import pytest

from rpmpc.targets.tar import unpack_tar

KINDS = {"->": tarfile.SYMTYPE, "=>": tarfile.LNKTYPE, "|": tarfile.FIFOTYPE, "": tarfile.REGTYPE}


def unpacked(tmp_path, *members):
    """A member is a file's name, `LINK -> TARGET`, `HARD_LINK => TARGET` or `PIPE |`."""
    with tarfile.open(tmp_path / "archive.tar", "w") as tar:
        for member in members:
            name, kind, target = [*member.format(tmp_path).split(), "", ""][:3]
            entry = tarfile.TarInfo(name)
            entry.type, entry.linkname, entry.mode = KINDS[kind], target, 0o6777
            entry.size = 0 if kind else 4
            tar.addfile(entry, io.BytesIO(b"ours"))
    unpack_tar(tmp_path / "archive.tar", tmp_path / "folder")
    return tmp_path / "folder"


def test_a_link_may_climb_within_the_folder(tmp_path):
    """As one in Renode's archives does."""
    folder = unpacked(tmp_path, "r/a/b/link -> ../../file", "r/file", "r/copy => r/file")
    assert (folder / "r/a/b/link").is_symlink()
    assert (folder / "r/a/b/link").read_bytes() == (folder / "r/copy").read_bytes() == b"ours"
    assert (folder / "r/file").stat().st_mode & 0o7777 == 0o755


@pytest.mark.parametrize(
    "members",
    [
        ["../precious"],
        ["{}/precious"],
        ["a/link -> ../../precious"],
        ["link -> {}/precious"],
        ["link -> ..", "link/precious"],
        ["link -> ../precious", "link"],
        ["link -> here/..", "here -> ."],
        ["link -> ..", "link/new -> precious"],
        ["link => ../precious"],
        ["pipe |"],
    ],
    ids=", ".join,
)
def test_nothing_leads_out(tmp_path, members):
    (tmp_path / "precious").write_bytes(b"theirs")
    with pytest.raises(tarfile.TarError):
        unpacked(tmp_path, *members)
    assert (tmp_path / "precious").read_bytes() == b"theirs"
    assert {path.name for path in tmp_path.iterdir()} == {"archive.tar", "folder", "precious"}
    assert not any(path.is_symlink() for path in tmp_path.rglob("*"))
