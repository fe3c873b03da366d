"""Finds a column's unit: in its name, in its cells, in a column of units or in the text around the table."""

import re

from controller.config.data import ReadOptions
from controller.files.numbers import attached_units, is_number
from controller.files.table import Table, mentions, words
from controller.files.units import Unit, find_unit
from controller.series.series import Quantity

# "wind" is either of wind_speed and wind_power, whichever the file has.

KINDS = {
    "price": ("price",),
    "load": ("power", "energy"),
    "wind_speed": ("speed",),
    "wind_power": ("power", "energy"),
    "wind": ("speed", "power", "energy"),
    "solar": ("power", "energy"),
    "irradiance": ("irradiance",),
}
_EXAMPLE = {
    "price": "EUR/MWh or p/kWh",
    "load": "kW, W or kWh",
    "wind_power": "kW or kWh",
    "solar": "kW, W or kWh",
    "irradiance": "W/m2",
}
UNIT_COLUMN = "units?|uom|einheit|eenheid|unite|enhet|unit of measure(?:ment)?"


def stated_unit(table: Table, column: int, quantity: Quantity) -> Unit | None:
    name, kinds = table.names[column], KINDS[quantity]
    if unit := find_unit(name):
        return unit
    texts = [c for c in range(len(table.names)) if c != column and not any(map(is_number, table.sample(c)))]
    named = [c for c in texts if mentions(table.names[c], UNIT_COLUMN)]
    sources = [attached_units(list(set(table.columns[column]))), *(set(table.columns[c]) for c in named)]
    sources += [set(table.sample(c)) for c in texts if c not in named]
    # In a preamble, what is said of this column comes before what is said of any.
    clauses = re.split(r"[\n,;]", table.about)
    sources += [{x for x in clauses if words(name) and mentions(x, words(name))}, set(table.about.split("\n"))]
    for texts_found in sources:
        units = {unit for text in texts_found if (unit := find_unit(text)) and unit.kind in kinds}
        if len({unit[:2] for unit in units}) > 1:
            raise table.error(
                f"names several units ({', '.join(sorted(u.label for u in units))}); set unit or where", None, column
            )
        if units:
            return max(units, key=lambda unit: unit.currency or "")
    if words(name) in ("buy price", "sell price"):
        return Unit("price", 1.0, "/kWh")
    if mentions(name, "value (inc|exc) vat"):
        table.notes.append("the unit is taken to be p/kWh, as in Octopus Energy's replies")
        return Unit("price", 0.01, "p/kWh", "GBP")
    return None


def find_column_unit(table: Table, column: int, quantity: Quantity, options: ReadOptions) -> Unit:
    example = _EXAMPLE.get(quantity, "m/s, km/h or knots")
    if options.unit:
        if (unit := find_unit(options.unit)) is None or unit.kind not in KINDS[quantity]:
            raise table.error(
                f"unit {options.unit!r} is not one for {quantity.replace('_', ' ')}; use one like {example}"
            )
        if (stated := find_unit(table.names[column])) and stated[:2] != unit[:2]:
            table.notes.append(f"the file says {stated.label}, but it is read as {unit.label}, as asked")
        return unit
    if (unit := stated_unit(table, column, quantity)) is None:
        raise table.error(f"does not say its unit; set unit, like {example}", None, column)
    if unit.kind not in KINDS[quantity]:
        raise table.error(f"is in {unit.label}, which is no unit for {quantity.replace('_', ' ')}", None, column)
    return unit
