"""What the formats share: finding the header, splitting rows by its separator, and dates."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace

from controller.files.delimited import WRAPPED, Rows, split_rows, unwrapped
from controller.files.errors import line_error
from controller.files.numbers import is_blank
from controller.files.table import Limits, Table

HEAD = 12_000  # characters in which a format must show itself
GAP = r"""["' \t,;|]+"""  # between two cells, however the file was saved
# Each format has a plain decimal point, or the comma of a spreadsheet that saved it again; none groups digits.
_FIGURE = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?")


def find_line(text: str, pattern: str) -> re.Match[str] | None:
    """The first line near the top that starts with `pattern`, apart from quotes and comment marks."""
    return re.search(rf"""(?mi)^["'# \t,;]{{0,12}}(?:{pattern}).*""", text[:HEAD])


def rows_from(text: str, header: re.Match[str], origin: str, limits: Limits) -> Rows:
    """The rows from `header` on. It alone decides the separator, since the prose above it has its own commas."""
    separator = max("\t;|,", key=header[0].count)
    body = "\n" * text.count("\n", 0, header.start()) + text[header.start() :]
    if separator not in header[0]:
        separator, body = "\t", re.sub(r" +", "\t", re.sub(r"(?m)^ +", "", body))
    if WRAPPED.fullmatch(header[0]):
        body = unwrapped(body)
    (rows, lines), _ = split_rows(f"sep={separator}{body}" if body.startswith("\n") else body, origin, limits)
    kept = [(cells, line) for row, line in zip(rows, lines, strict=True) if any(cells := [c.strip() for c in row])]
    return [cells for cells, _ in kept], [line for _, line in kept]


def headed_table(numbered: Rows, origin: str, first: int = 1) -> Table:
    """The first row names the columns. From row `first`, those that start with a figure or a date are data."""
    rows, lines = numbered
    names = [name for cell in rows[0] if (name := cell.lstrip("# "))]
    skip = next(column for column, cell in enumerate(rows[0]) if cell.lstrip("# "))
    skip = 0 if rows[0][0] == "#" else skip
    data = [row for row in range(first, len(rows)) if re.match(r"\d|[A-Za-z]{3,9}\.? \d", "".join(rows[row][:4]))]
    if not data:
        raise line_error(origin, lines[0], "has no rows of figures below this header")
    for row in data:
        cells = rows[row][skip:]
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise line_error(origin, lines[row], f"has {len(cells)} values, but the header names {len(names)}")
    columns: list[Sequence[str]] = [[rows[row][skip + column] for row in data] for column in range(len(names))]
    return Table(origin, names, columns, [lines[row] for row in data])


def figures(table: Table, name: str, factor: float = 1.0, no_data: Sequence[str] = ()) -> list[str]:
    """A column times `factor`, with decimal points. Marks in `no_data` become blanks, however they are padded."""
    column, tidy = table.names.index(name), {}
    codes = {float(mark) for mark in no_data if _FIGURE.fullmatch(mark)}
    for cell in dict.fromkeys(table.columns[column]):
        if is_blank(cell) or cell.upper() in no_data:
            tidy[cell] = ""
        elif (value := figure(cell)) is None:
            raise table.error(f"{cell[:40]!r} is not a number", table.columns[column].index(cell), column)
        else:
            tidy[cell] = "" if value in codes else f"{value * factor:.12g}"
    return [tidy[cell] for cell in table.columns[column]]


def figure(cell: str) -> float | None:
    cell = cell.replace("\u2212", "-")
    return float(cell.replace(",", ".")) if len(cell) < 40 and _FIGURE.fullmatch(cell) else None


def midnight(cell: str, origin: str, line: int) -> dt.datetime:
    """A date with its year first."""
    try:
        if match := re.fullmatch(r"((?:1[89]|2[01])\d\d)[-/. ]?(\d\d)[-/. ]?(\d\d)", cell):
            return dt.datetime(int(match[1]), int(match[2]), int(match[3]))
    except ValueError:
        pass
    raise line_error(origin, line, f"{cell[:40]!r} is not a date like 20240131")


def plain_table(
    source: Table, columns: dict[str, Sequence[str]], utc_offset_s: float | None = 0.0, notes: Sequence[str] = ()
) -> Table:
    """`source`'s rows, with these columns in place of its own."""
    return replace(
        source,
        names=list(columns),
        columns=list(columns.values()),
        decimal=".",
        utc_offset_s=utc_offset_s,
        notes=list(notes),
    )
