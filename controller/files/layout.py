"""Finds the table among rows of cells: its titles, header, body and footer."""

import re
from collections import Counter
from itertools import pairwise, zip_longest

from controller.files.delimited import Rows
from controller.files.errors import InputError
from controller.files.numbers import is_blank, is_number
from controller.files.table import Limits, Table, mentions
from controller.files.units import find_unit

_DATE = re.compile(
    r"\W*(?:[^\W\d]{2,9}\.?,? )?(?:\d{1,4}[-/.]\d\d?[-/.]\d|\d\d?\.?[- ][^\W\d]{3,9}\.?[- ]\d"
    r"|[^\W\d]{3,9}\.? \d\d?,? \d{4}|\d{8}[T:]\d"
    r"|\d\d? \d\d? (?:19|20)\d\d(?!\d)|(?:19|20)\d\d \d\d? \d\d?(?!\d)|\d{4}[- /][^\W\d]{3,9}[- /]\d)"
)
_CLOCK = re.compile(r"\s*\d\d?[:h]\d\d")
_MAX_FOOTER = 40


def looks_like_date(cell: str) -> bool:
    return _DATE.match(cell) is not None


def _kind(cell: str) -> str:
    if looks_like_date(cell):
        return "date"
    return "clock" if _CLOCK.match(cell) else "blank" if is_blank(cell) else "number" if is_number(cell) else "text"


def _body_kinds(rows: list[list[str]]) -> dict[int, str]:
    """What each column of figures mostly holds."""
    sample = [[_kind(cell) for cell in row] for row in rows[:: len(rows) // 40 + 1]]
    dated = [kinds for kinds in sample if "date" in kinds and len(kinds) - kinds.count("blank") > 1]
    sample = dated if len(dated) > len(sample) / 3 else [kinds for kinds in sample if "number" in kinds] or dated
    counts = [Counter(kind for kind in column if kind != "blank") for column in zip_longest(*sample, fillvalue="blank")]
    usual = {column: count.most_common(1)[0][0] for column, count in enumerate(counts) if count}
    return {column: kind for column, kind in usual.items() if kind != "text"}


def _fits(row: list[str], body: dict[int, str]) -> bool:
    kinds = {column: _kind(row[column]) if column < len(row) else "blank" for column in body}
    dates = [column for column, kind in body.items() if kind == "date"]
    if dates:
        return kinds[dates[0]] == "date" and len(row) > 1
    matching = sum(kinds[column] == kind for column, kind in body.items())
    return matching > list(kinds.values()).count("text") and kinds[min(body)] == body[min(body)]


def _header(above: list[list[str]], body: dict[int, str], width: int) -> tuple[list[str], int]:
    """The names, joined with any row of units or heights under them, and how many rows they took."""
    names, used = list[str](), 0
    for row in reversed(above[-4:]):
        cells = [cell.strip() for cell in row]
        if sum(map(bool, cells)) < (1 if used == 0 and len(cells) > 1 else 2):
            break
        if used and sum(map(bool, cells)) > max(width, len(names)):
            break  # a table of settings, wider than the data
        names = [f"{upper} {lower}".strip() for upper, lower in zip_longest(cells, names, fillvalue="")]
        used += 1
        values = [cell for column, cell in enumerate(cells) if cell and body.get(column) == "number"]
        bare = all(is_number(cell) or cell == "-" or (len(cell.split()) == 1 and _only_a_unit(cell)) for cell in values)
        if not (bare and len(values) < 20) and cells[0]:
            break
    return names, used


def _only_a_unit(cell: str) -> bool:
    return cell[0] in "([" or (find_unit(cell) is not None and not re.search(r"[A-Za-z]{4}|_|\w[(\[]", cell))


def to_table(numbered: Rows, origin: str, limits: Limits, separator: str = "", decimal: str | None = None) -> Table:
    rows, lines = numbered
    if not rows:
        raise InputError(f"{origin}: is empty")
    if (width := max(map(len, rows))) > limits.max_columns:
        raise InputError(f"{origin}: has {width:,} columns, more than the limit of {limits.max_columns:,}")
    body = _body_kinds(rows)
    first = next((index for index, row in enumerate(rows[:500]) if body and _fits(row, body)), None)
    if first is None:
        raise InputError(f"{origin}: has no rows of figures; expected a table with a header, as CSV, JSON or xlsx")
    # A row that begins like the body but is broken belongs to it, so that its error is reported.
    lead = min(body)
    while first > 1 and (
        _broken(rows[first - 1], lead, len(rows[first])) or _lost_its_lead(rows[first - 2 : first], body)
    ):
        first -= 1
    last = len(rows)
    while len(rows) - last < _MAX_FOOTER and not _fits(rows[last - 1], body) and not _broken(rows[last - 1], lead, 1):
        last -= 1
    header, used = _header(rows[:first], body, max(map(len, rows[first : first + 100])))
    keep = [index for index in range(first, last) if not _is_filler(rows[index], rows[first - 1] if used else None)]
    if not keep:
        raise InputError(f"{origin}: has no rows of figures")
    columns = [*zip_longest(*(rows[index] for index in keep), fillvalue="")]
    for cells in columns[len(header) :] if header else ():
        if (row := next((row for row, cell in enumerate(cells) if cell.strip()), None)) is not None:
            raise InputError(
                f"{origin}, line {lines[keep[row]]}: has more cells than the header's {len(header)}; "
                f"a number or name with {separator!r} in it needs quotes"
            )
    columns = columns[: len(header) or None]
    columns += [("",) * len(keep)] * (len(header) - len(columns))
    names = [name or f"column {index}" for index, (name, _) in enumerate(zip_longest(header, columns, fillvalue=""), 1)]
    titles = rows[: first - used]
    notes = [f"{len(rows) - last} rows after line {lines[last - 1]} are not data, and were left out"] * (
        last < len(rows)
    )
    return Table(
        origin,
        names,
        list(columns),
        [lines[index] for index in keep],
        about="\n".join([*(" ".join(row) for row in titles), *_stated_steps(titles), *_totals(rows[last:])]),
        decimal=decimal,
        separator=separator,
        utc_offset_s=_stated_offset_s(titles),
        notes=notes,
    )


def _broken(row: list[str], lead: int, width: int) -> bool:
    return len(row) >= max(width, lead + 1) and row[lead].strip()[:1].isdigit() and not is_number(row[lead])


def _lost_its_lead(pair: list[list[str]], body: dict[int, str]) -> bool:
    """Whether the second row is figures under a header, but for its first cell. A row of heights is not."""
    above, row = pair
    figures = [column for column, kind in body.items() if kind == "number" and column != min(body)]
    whole = len(row) > max(body) and len(above) >= len(row) and not mentions(row[0], "heights?|hohe|level")
    return whole and bool(figures) and all(is_number(row[column]) for column in figures)


def _is_filler(row: list[str], header: list[str] | None) -> bool:
    """A comment, a row of spaces, or the header again where downloads were joined."""
    return row[0].startswith("#") or row == header or (not row[0].strip() and not "".join(row).strip())


def _totals(footer: list[list[str]]) -> list[str]:
    """A line for each figure in a row of totals, with its column's number."""
    return [
        f"total of column {number}: {cell.strip()}"
        for row in footer
        if re.match(r"\W*(totals?|totaal|sum|summe|gesamt)\b", "".join(f"{cell} " for cell in row), re.IGNORECASE)
        for number, cell in enumerate(row, 1)
        if is_number(cell)
    ]


def _stated_steps(titles: list[list[str]]) -> list[str]:
    """An interval in a small table of settings, as a line with its name beside its value."""
    return [
        f"{name}: {value}"
        for names, values in pairwise(titles)
        for name, value in zip(names, values, strict=False)
        if len(names) > 2 and re.match(r"(PT)?\d", value) and mentions(name, "intervall?|resolution|step|pas")
    ]


def _stated_offset_s(titles: list[list[str]]) -> float | None:
    """From a small table of settings above the data."""
    for names, values in pairwise(titles):
        for name, value in zip(names, values, strict=False):
            seconds = {"utc_offset_seconds": 1, "time zone": 3600, "data timezone": 3600}.get(name.strip().lower())
            if seconds and re.fullmatch(r"[-+]?\d+(\.\d+)?", value.strip()) and abs(seconds * float(value)) < 54_000:
                return seconds * float(value)
    return None
