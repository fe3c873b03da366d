"""Campbell Scientific's TOA5 logger files: a row about the logger, then names, units and how each was processed."""

import re
from collections.abc import Sequence

from controller.files.errors import line_error
from controller.files.known.common import GAP, figure, figures, find_line, headed_table, plain_table, rows_from
from controller.files.table import Limits, Table

_NO_DATA = ("NAN", "INF", "+INF", "-INF", "7999", "-7999", "-6999")
_NOT_MEANS = ("std", "max", "min")
_STAMPS = (
    "its times are read as starts, unless stamps is set; a logger's own stamps are ends, so then set stamps to end"
)


def read(text: str, origin: str, limits: Limits) -> list[Table] | None:
    if not (header := find_line(text, f"TOA5{GAP}")):
        return None
    rows, lines = rows_from(text, header, origin, limits)
    if len(rows) < 5 or any(row[0][:1].isdecimal() for row in rows[1:4]):
        raise line_error(origin, lines[0], "TOA5 needs rows of names, units and processing, and then data")
    table = headed_table((rows[1:], lines[1:]), origin, first=3)
    units, processes = (row + [""] * len(table.names) for row in rows[2:4])
    columns: dict[str, Sequence[str]] = {}
    for name, cells, unit, process in zip(table.names, table.columns, units, processes, strict=False):
        if unit == "TS":
            columns[name] = cells
        elif unit != "RN" and (unit or process != "Smp") and any(figure(cell) is not None for cell in cells):
            columns[_label(name, unit, process.lower())] = figures(table, name, no_data=_NO_DATA)
    if "TS" not in units:
        raise line_error(origin, lines[2], "no column has the unit TS; export the table with its timestamps")
    return [plain_table(table, columns, None, [_STAMPS])]


def _label(name: str, unit: str, process: str) -> str:
    unit = re.sub(r"(?i)met(?:er|re)s? ?(?:/|per) ?sec(?:ond)?", "m/s", unit)
    unit = re.sub(r"(?i)miles ?/ ?hour", "mph", re.sub(r"(?i)kilomet(?:er|re)s ?/ ?hour", "km/h", unit))
    height = re.search(r"(?<![\d.])(\d{1,3}(?:\.\d)?)m(?![a-z])", name)
    meaning = "wind speed" if unit in ("m/s", "mph", "km/h", "knots") else ""
    parts = (unit, meaning, height and f"at {height[1]} m", process in _NOT_MEANS and process)
    return name + "".join(f" ({part})" for part in parts if part)
