"""KNMI's hourly and daily station data: UTC, hours 1 to 24 that end their interval, and wind in tenths of m/s."""

import datetime as dt
from collections.abc import Sequence

from controller.files.known.common import GAP, figures, find_line, headed_table, midnight, plain_table, rows_from
from controller.files.table import Limits, Table

_SPEEDS = {"FH": "wind speed at 10 m", "FG": "wind speed at 10 m", "FF": "last ten minutes", "FX": "gust"}
_CM2_PER_M2 = 1e4


def read(text: str, origin: str, limits: Limits) -> list[Table] | None:
    if not (header := find_line(text, f"STN{GAP}YYYYMMDD")):
        return None
    table = headed_table(rows_from(text, header, origin, limits), origin)
    hour_column = next((table.names.index(name) for name in ("HH", "H") if name in table.names), None)
    hours = ["1"] * len(table) if hour_column is None else table.columns[hour_column]
    starts = []
    for row, (date, hour) in enumerate(zip(table.columns[1], hours, strict=True)):
        if not (hour.isdecimal() and len(hour) < 3 and 1 <= int(hour) <= 24):
            raise table.error(f"{hour[:20]!r} is not an hour from 1 to 24", row, hour_column)
        starts.append((midnight(date, origin, table.lines[row]) + dt.timedelta(hours=int(hour) - 1)).isoformat())
    columns: dict[str, Sequence[str]] = {"start": starts, "STN": [f"station {x}" for x in table.columns[0]]}
    for name, meaning in _SPEEDS.items():
        if name in table.names:
            columns[f"{name} (m/s) ({meaning})"] = figures(table, name, 0.1)
    if "Q" in table.names:
        # Q is J/cm2 over the row's hour or day.
        row_s = 86400 if hour_column is None else 3600
        columns["Q (W/m2) (global irradiance)"] = figures(table, "Q", _CM2_PER_M2 / row_s)
    return [plain_table(table, columns)]
