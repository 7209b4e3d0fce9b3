"""Reading text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from rpmpc.errors import RpmpcError
from rpmpc.spec.code_pages import guess_code_page
from rpmpc.spec.faults import notice
from rpmpc.spec.files import read_bytes

_MARKS = {  # UTF-32's begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARATION = re.compile(rb"\A(?:[^\n]*\n)?[ \t]*#[^\n]*?coding[:=][ \t]*([-\w]+)")


def read_text(path: Path) -> str:
    """The file's text, with no byte-order mark and with every line ending in a line feed."""
    data = read_bytes(path)
    encoding = _unicode_form(data) or _code_page(data, path)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise RpmpcError(
            f"{path}, line {line}, is not {encoding} text. Retype the line, or save the file as "
            "plain text in UTF-8."
        ) from None
    except (UnicodeError, LookupError):
        raise RpmpcError(
            f"{path} declares the unknown encoding {encoding!r}. Name one such as cp1252."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS tools end a file with Ctrl-Z
    if "\0" in text:
        raise RpmpcError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    return re.sub(r"\r+\n|\r", "\n", text)


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, the high bytes of ASCII characters give UTF-16 away.
    even, odd = data[::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    # A few stray bytes among sound UTF-8 are damage, and no code page.
    text = data.decode(errors="replace")
    stray = text.count("\ufffd") - data.count("\ufffd".encode())
    sound = len(text) - len(text.encode("ascii", "ignore")) - stray
    return "utf-8" if sound >= 3 * stray or b"\0" in data else None


def _code_page(data: bytes, path: Path) -> str:
    """Nothing in a file says which it is, so a guess that matters is told to the user."""
    if declared := _DECLARATION.match(data):
        return declared[1].decode()
    page = guess_code_page(data)
    lines = data.decode(page, "replace").split("\n")
    outside_comments = (re.sub(r"^([^#\"']*)#.*", r"\1", line) for line in lines)
    if sample := next((line.strip() for line in outside_comments if not line.isascii()), None):
        notice(
            f"{path} is not UTF-8, and was read as {page}: {sample[:60]}. If that looks wrong, "
            "save it as UTF-8, or name its code page in a first line such as `# encoding: cp1250`."
        )
    return page
