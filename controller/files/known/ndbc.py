"""NOAA NDBC's station files: UTC in up to five columns, a row of units, and MM or nines for no data."""

import datetime as dt
from collections.abc import Sequence

from controller.files.known.common import GAP, figures, find_line, headed_table, plain_table, rows_from
from controller.files.table import Limits, Table

# Each column's meaning, its unit in files that have no row of units, and its marks for no data.
_WIND, _SUN = ("MM", "99", "999"), ("MM", "9999")
_COLUMNS = {
    "WSPD": ("wind speed", "m/s", _WIND),
    "SPD": ("wind speed", "m/s", _WIND),
    "GST": ("gust", "m/s", _WIND),
    "SRAD1": ("global irradiance", "W/m2", _SUN),
    "SWRAD": ("shortwave irradiance", "W/m2", _SUN),
}
_HEIGHT = "the anemometer's height is on the station's page, not in the file; set height_m"


def read(text: str, origin: str, limits: Limits) -> list[Table] | None:
    if not (header := find_line(text, rf"(?-i:(?:YY){{1,2}}{GAP}MM{GAP}DD{GAP}hh\b.*\b(?:{'|'.join(_COLUMNS)})\b)")):
        return None
    rows, lines = rows_from(text, header, origin, limits)
    table = headed_table((rows, lines), origin)
    units = dict(zip(rows[0], rows[1], strict=False)) if rows[1][0].lstrip("# ") == "yr" else {}
    times = []
    for row, cells in enumerate(zip(*table.columns[: 5 if "mm" in table.names else 4], strict=True)):
        try:
            year, month, day, hour, minute = map(int, (*cells, "0")[:5])
            # Years have two digits until 1998.
            times.append(dt.datetime(year + 1900 * (year < 100), month, day, hour, minute).isoformat())
        except (ValueError, OverflowError):
            raise table.error(f"{' '.join(cells)[:40]!r} is not a date and time", row) from None
    columns: dict[str, Sequence[str]] = {"start": times}
    for name, (meaning, unit, no_data) in _COLUMNS.items():
        if name in table.names:
            columns[f"{name} ({units.get(name, unit)}) ({meaning})"] = figures(table, name, no_data=no_data)
    return [plain_table(table, columns, notes=[_HEIGHT] * bool({"WSPD", "SPD"} & set(table.names)))]
