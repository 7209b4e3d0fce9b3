"""Numbers as spreadsheets write them: 1234.5, 1234,5, 1.234,5, 1 234,5, 1'234.5."""

import re
from collections.abc import Iterable

_SPACES = " \xa0\u2009\u202f'’"
_MEANT_AS_NUMBER = re.compile(
    rf"[-+−–(]?[.,]?\d(\S|[{_SPACES}]\d)*|[-+]?(nan|inf|infinity)|n/?a|#(N/A|NV|\S+[!?])", re.I
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[./]\d\d?[./]\d{4}.*")
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")


def _form(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+−–]?(?:{digits})(?:[eE][-+−]?\d+)?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}
_PLAIN = {
    decimal: str.maketrans(decimal + "−–", ".--", group + _SPACES)
    for decimal, group in (".,", ",.")
}


def is_meant_as_number(cell: str) -> bool:
    """True of a mistyped number and of a spreadsheet's error too, so that neither is skipped."""
    return bool(_MEANT_AS_NUMBER.fullmatch(cell)) and not _DATE.fullmatch(cell)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that can be read in only one way."""
    for cell in cells:
        marks = [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0]
    return None


def number(cell: str, decimal: str | None, delimiter: str) -> float:
    """The cell's value. Raises ValueError with the cause and the mend."""
    if decimal is None and _THOUSANDS_OR_DECIMAL.fullmatch(cell):
        decimal = "," if "," in cell else "."
        # Spreadsheets write semicolons exactly where the comma is the decimal mark.
        if (decimal == ",") != (delimiter == ";"):
            plain = cell.replace(decimal, "")
            raise ValueError(f"{cell!r} may be {plain} or a fraction. Write {plain} or {cell}0.")
    if not _FORMS[decimal or "."].fullmatch(cell):
        if any(form.fullmatch(cell) for form in _FORMS.values()):
            raise ValueError(f"{cell!r} has another decimal mark than the cells before. Use one.")
        found = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
        raise ValueError(f"{found}. Give a finite number, with no unit.")
    value = float(cell.translate(_PLAIN[decimal or "."]))
    if abs(value) > 1e38:
        raise ValueError(f"{value:g} is beyond float32. Give a number below 1e38.")
    return value
