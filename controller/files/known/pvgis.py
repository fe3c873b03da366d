"""PVGIS's CSV files, in UTC: hourly series, and typical years whose months come from different years."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from controller.files.known.common import GAP, figures, find_line, headed_table, midnight, plain_table, rows_from
from controller.files.table import Limits, Table

_COLUMNS = {
    "P": "(W) (solar power)",
    "WS10m": "(m/s) (wind speed at 10 m)",
    "G(h)": "(W/m2) (global irradiance)",
    "Gb(n)": "(W/m2) (direct)",
    "Gd(h)": "(W/m2) (diffuse)",
    "Gb(i)": "(W/m2) (direct, tilted)",
    "Gd(i)": "(W/m2) (diffuse, tilted)",
}
_COMPONENTS = ("Gb(i)", "Gd(i)", "Gr(i)")
_STAMP = re.compile(r"(\d{4}[-/]?\d\d[-/]?\d\d)[:T ]([01]\d|2[0-3]):?([0-5]\d)(?::00)?Z?")
_PLAIN_YEAR, _LEAP_YEAR = 2023, 2024


def read(text: str, origin: str, limits: Limits) -> list[Table] | None:
    if not (header := find_line(text, rf"(?-i:time(?:\(UTC\))?(?={GAP}).*\b(?:WS10m|H_sun|G[bd]?\([hi]\)))")):
        return None
    table = headed_table(rows_from(text, header, origin, limits), origin)
    if not (_STAMP.fullmatch(table.columns[0][0]) and (":" in table.columns[0][0][:9] or "UTC" in table.names[0])):
        return None  # another table that borrows these names
    starts = [_start(table, row) for row in range(len(table))]
    # A series has every month of each year, so only a typical year changes its year without a January.
    typical = any(a.year != b.year and (b.year - a.year, b.month) != (1, 1) for a, b in pairwise(starts))
    typical = typical or find_line(text, f"month{GAP}year") is not None
    notes = []
    if typical:
        year = _LEAP_YEAR if any((start.month, start.day) == (2, 29) for start in starts) else _PLAIN_YEAR
        starts, notes = [start.replace(year=year) for start in starts], [f"a typical year, dated {year}"]
    columns: dict[str, Sequence[str]] = {"start": [start.isoformat() for start in starts]}
    columns |= {f"{name} {meaning}": figures(table, name) for name, meaning in _COLUMNS.items() if name in table.names}
    level = find_line(text, rf"Slope:{GAP}0 deg") is not None
    on_plane = f"G(i) (W/m2) ({'global irradiance' if level else 'tilted'})"
    if "G(i)" in table.names:
        columns[on_plane] = figures(table, "G(i)")
    elif set(_COMPONENTS) <= set(table.names):
        parts = zip(*(figures(table, name) for name in _COMPONENTS), strict=True)
        columns[on_plane] = [f"{sum(map(float, cells)):.12g}" if all(cells) else "" for cells in parts]
    return [replace(plain_table(table, columns, notes=notes), typical_year=typical)]


def _start(table: Table, row: int) -> dt.datetime:
    """The minutes tell when in the hour the satellite passed; the value stands for that whole hour."""
    if not (match := _STAMP.fullmatch(cell := table.columns[0][row])):
        raise table.error(f"{cell[:40]!r} is not a time like 20240131:2310", row, 0)
    return midnight(match[1], table.origin, table.lines[row]).replace(hour=int(match[2]))
