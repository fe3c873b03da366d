"""Numbers as people write them: either decimal mark, grouped digits, a sign or unit attached."""

import re

import numpy as np
from numpy.typing import NDArray

from controller.files.table import Table

BLANKS = frozenset(
    ("", "-", "--", "?", "n/a", "na", "n/e", "n.a.", "#n/a", "nan", "null", "none", "unknown", "unavailable", "missing")
)
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])?\s*(?P<before>[$€£¥₹]|[A-Z]{3}\s)?\s*(?P<sign2>-)?"
    r"(?P<digits>[.,]?\d[\d.,'’\s]*?)(?P<exponent>[eE][-+]?\d{1,3})?(?P<trailing>-)?\s*(?P<after>[^\d\s().,:-][^\d()]{0,11})?(?(open)\))"
)
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:(?:{re.escape(mark)}\d\d)*{re.escape(mark)}\d{{3}})+") for mark in ".,"
}
_OTHER = {".": ",", ",": "."}


def _tidy(cell: str) -> str:
    return cell.strip().removeprefix("=").strip("\"'").replace("\u2212", "-").replace("\u2013", "-").strip()


def is_blank(cell: str) -> bool:
    return _tidy(cell).lower() in BLANKS


def _match(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(_tidy(cell)) if len(cell) < 60 else None


def _digits(match: re.Match[str]) -> str:
    return re.sub(r"['’\s](?=\d{3})", "", match["digits"].strip())


def _value(match: re.Match[str], decimal: str) -> float | None:
    whole, _, fraction = _digits(match).partition(decimal)
    if _OTHER[decimal] in whole and _GROUPED[_OTHER[decimal]].fullmatch(whole):
        whole = whole.replace(_OTHER[decimal], "")
    if not (whole + fraction).isdecimal():
        return None
    negative = match["open"] or match["trailing"] or "-" in (match["sign"], match["sign2"])
    return float(f"{'-' if negative else ''}{whole or 0}.{fraction or 0}{match['exponent'] or ''}")


def is_number(cell: str) -> bool:
    match = _match(cell)
    return match is not None and any(_value(match, mark) is not None for mark in ".,")


def readings(cell: str) -> list[float]:
    """What a lone number could mean, with either decimal mark."""
    match = _match(cell)
    return [value for mark in ".," if match and (value := _value(match, mark)) is not None]


def attached_units(cells: list[str]) -> set[str]:
    """What is written with the numbers, as in "0.5 kWh"."""
    return {f"{m['before'] or ''}{m['after'] or ''}".strip() for cell in cells if (m := _match(cell))} - {""}


def _proven_marks(cells: list[str]) -> dict[str, str]:
    """Each decimal mark that some cell can only be read with, and such a cell."""
    proven = {}
    for cell in cells:
        if match := _match(cell):
            marks = [mark for mark in ".," if _value(match, mark) is not None]
            proven.update({marks[0]: cell} if len(marks) == 1 else {})
    return proven


def _decimal_mark(table: Table, column: int, cells: list[str]) -> str:
    own = _proven_marks(cells)
    if len(own) == 2:
        row = table.columns[column].index(own[","])
        raise table.error(f"{own[',']!r} and {own['.']!r} use different decimal marks", row, column)
    doubtful = next((cell for cell in cells if "." in cell or "," in cell), None)
    if own or doubtful is None:
        return next(iter(own), ".")
    others = _proven_marks([cell for index in range(len(table.names)) for cell in table.sample(index)])
    if len(others) == 1:
        return next(iter(others))
    if "." in doubtful and table.separator != ";":
        return "."
    if "," in doubtful and table.separator == ";" and all("," in cell or is_blank(cell) for cell in cells):
        return ","
    row = table.columns[column].index(doubtful)
    raise table.error(f"{doubtful!r} could be a decimal or thousands; set decimal to point or comma", row, column)


def numbers(table: Table, column: int, decimal: str | None = None) -> NDArray[np.float64]:
    """A column's values, with NaN for blanks. Anything else that is not a number is an error."""
    cells, decimal = table.columns[column], table.decimal or decimal
    if decimal != "," and (decimal or table.separator != ";"):
        try:
            plain = np.array(cells, dtype=float)
            # Only numbers like 1.250 could still be thousands, in a file that shows decimal commas elsewhere.
            if not np.isinf(plain).any() and (
                decimal or table.separator == "," or "." in _proven_marks(table.sample(column))
            ):
                return plain
        except ValueError:
            pass
    distinct = list(dict.fromkeys(cells))
    decimal, values = decimal or _decimal_mark(table, column, distinct), {}
    for cell in distinct:
        value = np.nan if is_blank(cell) else (match := _match(cell)) and _value(match, decimal)
        if value is None or np.isinf(value):
            raise table.error(f"{cell[:40]!r} is not a number", cells.index(cell), column)
        values[cell] = value
    return np.array([values[cell] for cell in cells])
