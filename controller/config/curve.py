"""A turbine's power curve from a table of speeds and powers."""

from pathlib import Path

import numpy as np

from controller.files.formats import read_tables
from controller.files.numbers import numbers
from controller.files.table import FEED_LIMITS, Table, mentions
from controller.files.text import read_bytes
from controller.files.units import Kind, find_unit


def _column(table: Table, kind: Kind, example: str) -> tuple[int, float]:
    units = {column: unit for column, name in enumerate(table.names) if (unit := find_unit(name)) and unit.kind == kind}
    if len(units) > 1:
        raise table.error(f"has more than one {kind} column ({table.listing(list(units))}); keep one")
    if not units:
        named = [column for column, name in enumerate(table.names) if mentions(name, kind)]
        found = f"{table.listing(named)} has no unit" if named else f"its columns are {table.listing()}"
        raise table.error(f"needs a {kind} column with its unit in the header, like {example!r}; {found}")
    ((column, unit),) = units.items()
    return column, unit.factor


def read_curve(path: Path) -> tuple[tuple[float, float], ...]:
    """Pairs of m/s and kW, in order of speed. Rows with no power are left out."""
    table = max(read_tables(read_bytes(path, FEED_LIMITS.max_bytes), str(path), FEED_LIMITS), key=len)
    columns = _column(table, "speed", "wind speed (m/s)"), _column(table, "power", "power (kW)")
    speeds, powers = (factor * numbers(table, column) for column, factor in columns)
    curve: dict[float, float] = {}
    for row in np.flatnonzero(~np.isnan(powers)).tolist():
        speed, power = speeds.item(row), powers.item(row)
        if not 0 <= speed <= 100:
            raise table.error(f"{table.columns[columns[0][0]][row]!r} is not a wind speed", row)
        if curve.setdefault(speed, power) != power:
            raise table.error(f"a second, different power for {speed:g} m/s", row)
    if len(curve) < 2 or max(curve.values()) <= 0:
        raise table.error("a power curve needs two or more rows, with some power above 0")
    return tuple(sorted(curve.items()))
