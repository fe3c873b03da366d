"""Typical weather years: EnergyPlus EPW, NREL TMY3 and SAM wind resource files."""

import calendar
import datetime as dt
import re

from controller.files.delimited import Rows
from controller.files.errors import InputError, line_error
from controller.files.table import Table

_EPW_WIND = 21
_BAD_ROW = "not a whole row of this weather file's format"


def weather_table(numbered: Rows, origin: str) -> Table | None:
    """None if the rows are of no such file."""
    rows, lines = numbered
    heads = [row[0].strip().lower() for row in rows[:12]]
    try:
        if heads[:1] == ["location"] and "data periods" in heads:
            return _epw(rows, lines, heads.index("data periods") + 1, origin)
        if len(rows) > 2 and heads[1].startswith("date (mm/dd/yyyy)") and len(rows[0]) >= 7:
            return _tmy3(rows, lines, origin)
        if len(rows) > 5 and {"speed", "direction"} <= {cell.strip().lower() for cell in rows[2]} and len(rows[0]) >= 8:
            return _sam(rows, lines, origin)
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError):
        raise InputError(f"{origin}: the header of this weather file is damaged") from None
    return None


def _dated(origin: str, ends: list[tuple[str, ...]], speeds: list[str], lines: list[int], offset_h: float) -> Table:
    """`ends` has each row's year, month, day and the hour (1 to 24) that it ends at."""
    starts, year = [], int(ends[0][0])
    mixed = any(row[0] != ends[0][0] for row in ends)
    days = {(month.lstrip("0"), day.lstrip("0")) for _, month, day, _ in ends}
    # Its months come from different years, so all get the first one's, or a neighbour with the same days.
    while calendar.isleap(year) != (("2", "29") in days) and {("2", "28"), ("3", "1")} <= days:
        year, mixed = year - 1, True
    for (_, month, day, hour), line in zip(ends, lines, strict=True):
        try:
            starts.append((dt.datetime(year, int(month), int(day)) + dt.timedelta(hours=int(hour) - 1)).isoformat())
        except (ValueError, OverflowError):
            raise line_error(origin, line, _BAD_ROW) from None
    if not abs(offset_h) <= 14:
        raise ValueError
    notes = [f"a typical year, dated {year}"] * mixed
    names = ["start", "wind speed at 10 m (m/s)"]
    return Table(origin, names, [starts, speeds], lines, utc_offset_s=3600 * offset_h, typical_year=True, notes=notes)


def _require(rows: list[list[str]], lines: list[int], width: int, origin: str) -> None:
    for row, line in zip(rows, lines, strict=True):
        if len(row) < width:
            raise line_error(origin, line, _BAD_ROW)


def _epw(rows: list[list[str]], lines: list[int], first: int, origin: str) -> Table:
    body, lines = rows[first:], lines[first:]
    _require(body, lines, _EPW_WIND + 1, origin)
    offset_h = float(rows[0][8].replace(",", "."))
    return _dated(origin, [tuple(row[:4]) for row in body], [row[_EPW_WIND] for row in body], lines, offset_h)


def _tmy3(rows: list[list[str]], lines: list[int], origin: str) -> Table:
    column, body, lines = [name.strip().lower() for name in rows[1]].index("wspd (m/s)"), rows[2:], lines[2:]
    _require(body, lines, column + 1, origin)
    parts = [[*row[0].split("/"), "", ""] for row in body]
    ends: list[tuple[str, ...]] = [(p[2], p[0], p[1], row[1].split(":")[0]) for p, row in zip(parts, body, strict=True)]
    return _dated(origin, ends, [row[column] for row in body], lines, float(rows[0][3]))


def _sam(rows: list[list[str]], lines: list[int], origin: str) -> Table:
    """It has no times: the rows are a year from the first of January, with no leap day."""
    wanted, body, lines = [i for i, name in enumerate(rows[2]) if name.strip().lower() == "speed"], rows[5:], lines[5:]
    _require(body, lines, wanted[-1] + 1, origin)
    year = int(rows[0][4]) if re.fullmatch(r"(19|20)\d\d", rows[0][4].strip()) else 2001
    step = dt.timedelta(hours=1 / max(round(len(body) / 8760), 1))
    starts = [(dt.datetime(year, 1, 1) + row * step).isoformat() for row in range(len(body))]
    names = ["start", *(f"wind speed at {rows[4][i].strip()} m ({rows[3][i].strip()})" for i in wanted)]
    return Table(origin, names, [starts, *([row[i] for row in body] for i in wanted)], lines, typical_year=True)
