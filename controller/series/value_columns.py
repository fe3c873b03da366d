"""Finds the column and the rows of a quantity. Where more than one could be meant, it asks."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller.config.data import ReadOptions
from controller.files.errors import InputError, suggest
from controller.files.numbers import is_blank, is_number, numbers
from controller.files.table import Table, mentions, words
from controller.files.units import find_unit
from controller.series.series import Quantity
from controller.series.value_units import KINDS, UNIT_COLUMN, stated_unit

_IMPORT = (
    r"import\w*|load|consum\w*|consomm\w*|usage|demand|offtake|afname|\w*verbrauch\w*|\w*bezug|verbruik|levering|"
    r"forbru\w*|forbrukning|prelev\w*|soutir\w*|delivered|last|from grid|1 8 0"
)
_HOME = r"home|house\w*|load|haus\w*|huis\w*|maison"
_GRID = r"grid|netz\w*|mains|import\w*"
_STORE = r"batter\w*|powerwall|\w*speicher\w*|akku|(?:dis)?charg\w*"
_EXPORT = r"export\w*|inject\w*|inyecc\w*|\w*einspeis\w*|feed in|terug\w*|received|return\w*|to grid|2 8 0"
_MADE = r"generat\w*|produ[ck]\w*|\w*erzeugung|output|yield|turbine"
_WIND = r"wind\w*|turbines?|\w*speed\w*|ws\w*"
_SOLAR = r"\w*solar\w*|\w*pv\d*|pv\w*|\w*(?:ph|f)otovolt\w*|sun|sol|solaire|solcelle\w*|zon|zonne\w*|panels?"
_NEVER = r"gusts?|\w*boe\w*|direction|dir|max|(?<!\d )min|std|reactive|temp\w*|cost|id|number|quality|ean|mprn|serial"
# Words for it, and words against it.
_WORDS = {
    "price": (
        r"\w*pri[cs]e\w*|\w*preis\w*|prix|prijs|pris|precio|prezzo|rates?|tariff|lmp|rrp|value",
        r"volume|exc\w* vat",
    ),
    "load": (f"{_IMPORT}|{_HOME}", f"{_EXPORT}|{_MADE}|wind|solar|pv|price|{_STORE}"),
    "wind_speed": (r"\w*speed\w*|wind\w*|ws\w*|wspd", "k?w|mw"),
    "wind_power": (rf"wind\w*|{_MADE}", f"{_IMPORT}|solar|pv|speed|price|battery"),
    "wind": (rf"wind\w*|\w*speed\w*|ws\w*|{_MADE}", f"{_IMPORT}|solar|pv|price|battery"),
    "solar": (f"{_SOLAR}|{_MADE}", f"{_IMPORT}|{_EXPORT}|{_WIND}|grid|price|home|house|{_STORE}"),
    # Global horizontal: all the light on level ground.
    "irradiance": (
        r"shortwave|ghi|global\w*|g h|swgdn",
        "direct|diffuse|dni|dhi|tilted|gti|poa|terrestrial|longwave|clear ?sky|toa"
        "|g[bd] [nhi]|g i(?!.* global irradiance)|ir h",
    ),
}


class Choice(NamedTuple):
    table: Table  # with only the rows that hold the quantity
    columns: list[int]  # to be summed
    registers: list[str] | None  # each row's label, where several registers were joined
    why: str = ""  # the evidence for the columns


def height_m(name: str) -> float | None:
    match = re.search(r"(?<![\d.])(\d{1,3}(?:\.\d+)?)(?: ?m\b(?!/)|m_|$)", name)
    return float(match[1]) if match and float(match[1]) > 0 and not name.startswith("column") else None


def names_solar(name: str) -> bool:
    """Whether a column or a row's label is of what panels make, and not, say, a load that their inverter logged."""
    return mentions(name, _SOLAR) and not mentions(name, f"{_IMPORT}|{_WIND}")


def solar_columns(table: Table, forecast: bool) -> list[int]:
    """The columns that say that they hold solar power, or its forecast."""
    named = [
        column
        for column, name in enumerate(table.names)
        if names_solar(name)
        and mentions(name, "forecast") == forecast
        and not mentions(name.rsplit(".")[-1], f"{_WORDS['solar'][1]}|{_NEVER}|limit|voltage|current")
        and ((unit := find_unit(name)) is None or unit.kind in KINDS["solar"])
    ]
    return [column for column in named if find_unit(table.names[column])] or named


def has_wind(table: Table, or_generation: bool) -> bool:
    """Whether a column says that it holds wind or, if that will do, generation of no named kind."""
    pattern = f"{_WIND}|{_MADE}" if or_generation else _WIND
    return any(mentions(x, pattern) and not names_solar(x) and not mentions(x, "forecast") for x in table.names)


def _key(name: str) -> str:
    return words(name).replace(" ", "")


def named_column(table: Table, wanted: str) -> int:
    """By its name, with or without its unit or path; else by a part of it that no other has."""
    bare = [re.sub(r"\s*[(\[].*", "", name) for name in table.names]
    tests = (
        [name == wanted for name in table.names],
        [_key(name) == _key(wanted) != "" for name in table.names],
        [_key(name) == _key(wanted) != "" for name in bare],
        [_key(name.rsplit(".")[-1]) == _key(wanted.rsplit(".")[-1]) != "" for name in bare],
        [words(wanted) != "" and f" {words(wanted)}" in f" {words(name)}" for name in table.names],
    )
    matches = next(([column for column, hit in enumerate(test) if hit] for test in tests if any(test)), [])
    if len(matches) > 1:
        raise table.error(f"column {wanted!r} could be any of {table.listing(matches)}")
    if not matches:
        raise table.error(f"has no column {wanted!r}; {suggest(wanted, table.names[:30])}")
    return matches[0]


def numeric_columns(table: Table, taken: tuple[int, ...]) -> list[int]:
    samples = {
        c: [cell for cell in table.sample(c) if not is_blank(cell)] for c in range(len(table.names)) if c not in taken
    }
    samples = {
        c: cells or [cell for cell in table.columns[c] if not is_blank(cell)][:9] for c, cells in samples.items()
    }
    return [column for column, cells in samples.items() if cells and sum(map(is_number, cells)) >= len(cells) / 2]


def _ask(table: Table, problem: str, columns: list[int]) -> InputError:
    return table.error(f"{problem}; set column to one of {table.listing(columns or None)}")


def _without_grid(table: Table, found: list[int], numeric: list[int]) -> list[int]:
    """Beside panels, a turbine or a battery, what the grid gives is only a part of the load."""
    names = table.names
    grid = [c for c in found if mentions(names[c], _GRID) and not mentions(names[c], _HOME)]
    supplies = [c for c in numeric if names_solar(names[c]) or mentions(names[c], f"{_STORE}|{_MADE}")]
    if grid and grid == found and supplies:
        raise _ask(table, f"grid power is not the load where there is also {table.listing(supplies)}", numeric)
    homes = [c for c in found if c not in grid and mentions(names[c], _WORDS["load"][0])]
    return [c for c in found if c not in grid] if supplies or homes else found


def _same_values(table: Table, found: list[int], quantity: Quantity) -> bool:
    """Whether the columns say the same thing, each in its own unit, so that the choice does not matter."""
    try:
        units = [stated_unit(table, column, quantity) for column in found]
        values = [numbers(table, column) * unit.factor for column, unit in zip(found, units, strict=True) if unit]
    except InputError:
        return False
    alike = len(values) == len(found) and len({unit.kind for unit in units if unit}) == 1
    return alike and all(np.allclose(values[0], other, rtol=1e-3, atol=1e-5, equal_nan=True) for other in values[1:])


def _guess_column(table: Table, quantity: Quantity, taken: tuple[int, ...], hub_m: float | None) -> tuple[int, str]:
    """The column, and the evidence for it."""
    (wanted, unwanted), names = _WORDS[quantity], table.names
    numeric = numeric_columns(table, taken)
    units = {column: find_unit(names[column]) for column in numeric}
    fitting = [c for c, unit in units.items() if unit is None or unit.kind in KINDS[quantity]]
    found = [c for c in fitting if not mentions(names[c].rsplit(".")[-1], f"{unwanted}|{_NEVER}")]
    if quantity not in ("solar", "irradiance", "price"):
        found = [c for c in found if not names_solar(names[c])]
    what, why = quantity.replace("_", " "), list[str]()
    if quantity == "load":
        found = _without_grid(table, found, numeric)
    if others := [c for c in numeric if c not in found]:
        why.append(f"name or unit rules out {table.listing(others)}")
    # A name that says so and a unit that fits are both evidence. They must not point at different columns.
    live = [c for c in found if not mentions(names[c], "forecast")]
    named, measured = [c for c in live if mentions(names[c], wanted)], [c for c in live if units[c]]
    if quantity in ("load", "price") and named and measured and not set(named) & set(measured):
        raise _ask(table, f"names and units disagree on which column is the {what}", named + measured)
    # A column of units speaks for the prices whose names have none, which makes them rivals.
    if quantity == "price" and any(mentions(name, UNIT_COLUMN) for c, name in enumerate(names) if c not in numeric):
        rivals = [c for c in named if not units[c]]
        if rivals and measured and not _same_values(table, measured + rivals, quantity):
            raise _ask(table, "more than one column could be the price", measured + rivals)
    narrowers: dict[str, Callable[[int], bool]] = {
        "it is no forecast": lambda c: not mentions(names[c], "forecast"),
        "it is named for solar": lambda c: quantity == "solar" and names_solar(names[c]),
        "its unit fits": lambda c: units[c] is not None,
        f"its name suggests {what}": lambda c: mentions(names[c], wanted),
        "it is power, not speed": lambda c: quantity == "wind" and (u := units[c]) is not None and u.kind != "speed",
        "its values vary": lambda c: units[c] is not None or len(set(table.sample(c))) > 1,
    }
    for reason, holds in narrowers.items():
        kept = [column for column in found if holds(column)]
        if kept and (len(kept) < len(found) or reason.startswith(("its unit", "its name"))):
            found = kept
            why.append(reason)
    heights = {column: height_m(names[column]) for column in found}
    if len(found) > 1 and hub_m and None not in heights.values():
        found = [min(found, key=lambda column: abs((heights[column] or 0) - hub_m))]
        why.append("it is nearest to the hub's height")
    if len(found) > 1 and quantity == "price" and _same_values(table, found, quantity):
        why.append(f"it agrees with {table.listing(found[1:])}")
        found = found[:1]
    if len(found) != 1:
        problem = f"more than one column could be the {what}" if found else f"no column is clearly the {what}"
        raise _ask(table, problem, found or numeric)
    if len(numeric) == 1:
        why.append("it is the only column of figures")
    if any(mentions(names[column], r"exc\w* vat") for column in numeric):
        table.notes.append(f"{names[found[0]]!r} is read, not the price without VAT")
    return found[0], "; ".join(why)


def _label_columns(table: Table, taken: tuple[int, ...]) -> dict[int, list[str]]:
    """Columns of a few distinct words, which may say what each row is."""
    numeric = numeric_columns(table, taken)
    distinct = {c: sorted(set(cells)) for c, cells in enumerate(table.columns) if c not in taken and c not in numeric}
    return {column: labels for column, labels in distinct.items() if 1 < len(labels) <= 30}


def _choose_rows(
    table: Table, quantity: Quantity, options: ReadOptions, taken: tuple[int, ...]
) -> tuple[Table, int | None]:
    """The rows, and the column whose labels chose them."""
    if options.where:
        name, equals, text = options.where.partition("=")
        if not equals:
            raise table.error(f"where should be like COLUMN=TEXT, not {options.where!r}")
        column = named_column(table, name.strip())
        labels = sorted(set(table.columns[column]))
        keep = {label for label in labels if words(label) == words(text)}
        if not (keep := keep or {label for label in labels if words(text) in words(label)}):
            raise table.error(f"no row has {text!r}; {suggest(text, labels[:20])}", None, column)
    else:
        for column, labels in _label_columns(table, taken).items():
            taking = {x for x in labels if mentions(x, _IMPORT) and not mentions(x, f"{_EXPORT}|reactive|kvarh")}
            giving = {x for x in labels if mentions(x, f"{_EXPORT}|{_MADE}") and not mentions(x, "reactive|kvarh")}
            if mentions(table.names[column], "entity id|statistic id|sensor"):
                raise table.error(f"mixes several sensors; set where, like {f'{table.names[column]}={labels[0]}'!r}")
            sunny = {x for x in labels if names_solar(x)}
            if quantity == "solar" and sunny:
                keep = sunny
                break
            if taking and giving and quantity in ("load", "wind_power", "wind", "solar"):
                # What a meter exports is only the surplus, not what the panels made.
                made = {x for x in giving if not mentions(x, f"{_EXPORT}|{_WIND}")}
                if not (keep := {"load": taking, "solar": made}.get(quantity, giving - sunny)):
                    example = f"{table.names[column]}={min(giving)}"
                    raise table.error(f"no rows are clearly the {quantity.split('_')[0]}; set where, like {example!r}")
                break
        else:
            return table, None
    chosen = table.rows([row for row, label in enumerate(table.columns[column]) if label in keep])
    chosen.notes.append(
        f"only the rows where {table.names[column]!r} is {' or '.join(map(repr, sorted(keep)))} are read"
    )
    return chosen, column


def where_hint(table: Table, taken: tuple[int, ...], first: int, second: int) -> str:
    """How to tell two rows apart, if some label does."""
    for column in _label_columns(table, taken):
        if table.columns[column][first] != table.columns[column][second]:
            return f"; set where, like {f'{table.names[column]}={table.columns[column][first]}'!r}"
    return ""


def choose(
    table: Table, quantity: Quantity, options: ReadOptions, taken: tuple[int, ...], hub_m: float | None
) -> Choice:
    table, labels = _choose_rows(table, quantity, options, taken)
    why = "the option column names it"
    if options.column is None:
        column, why = _guess_column(table, quantity, taken, hub_m)
        columns = [column]
    else:
        parts = [options.column] if options.column in table.names else re.split(r"\s\+\s", options.column)
        columns = [named_column(table, part) for part in parts]
    registers = None if labels is None or len(set(table.columns[labels])) < 2 else list(table.columns[labels])
    return Choice(table, columns, registers, why)
