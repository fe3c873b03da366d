"""Finds the columns that hold a table's times, however they are split up."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controller.config.data import ReadOptions
from controller.config.zones import zone_named
from controller.files.errors import InputError
from controller.files.numbers import is_blank, is_number, numbers
from controller.files.table import Table, mentions, words
from controller.model.arrays import Array
from controller.model.calendar import DAY_S, HOUR_S
from controller.series.stamps import (
    Stamps,
    parse_clock,
    parse_clocks,
    parse_counted,
    parse_dates,
    split_date,
    split_range,
)
from controller.series.stated import column_zone
from controller.series.time_checks import first_disagreement
from controller.series.typical import in_one_year

_ENDS = "end|ends|ending|ended|until|till|to|bis|ende|tot|eind|fin|til|slutt|he"
_STARTS = "start|starts|starting|begin|beginning|beginn|from|von|van|debut|fra|hb"
_TIMES = f"times?|timestamps?|ts|t|dates?|datetime|datum|zeit|zeitstempel|epoch|unix|dt|column 1|{_STARTS}|{_ENDS}"
_NUMBERED = "hours?|hr|he|stunde|heure|hora|ora|uur|godzina|period|periodo|interval"
_NOT_THE_TIME = "publish|published|created|updated|issued?|run|modified|fetched|reset"
_LOCAL = r"local\w*|lokal\w*|ortszeit"
_DATE_PARTS = ("year|yr|yyyy|jahr|annee|jaar|ano", "month|mo|monat|mois|maand|mes", "day|dy|dd|tag|jour|dag|dia")
_HOUR_PART, _MINUTE_PART = "hour|hr|hh|stunde|heure|uur|hora", "minute|min|minuut|minuto"
# The highest number that a day's periods reach, when clocks go back, and their length.
_PERIODS_S = {25: HOUR_S, 50: 1800.0, 100: 900.0, 150: 600.0, 300: 300.0}


@dataclass(frozen=True, eq=False)
class Times:
    stamps: Stamps
    columns: tuple[int, ...]  # all that hold times, used or not
    label: str
    marks: str | None = None  # "start" or "end", if the file says
    seconds: Array | None = None  # each row's length, if the file gives both ends
    # Hours or periods numbered through the day count elapsed time from the stamp, its midnight.
    elapsed_s: Array | None = None
    zone: dt.tzinfo | None = None  # where a second column of times bears it out
    typical: bool = False  # months from different years, moved into one


def _role(table: Table, column: int) -> str | None:
    name, sample = table.names[column], [cell for cell in table.sample(column) if not is_blank(cell)]

    def mostly(test: Callable[[str], object]) -> bool:
        return sum(bool(test(cell)) for cell in sample) > len(sample) / 2

    named = mentions(name, _TIMES)
    if mostly(
        lambda cell: cell.isdecimal() and len(cell) in (8, 10, 12, 14) and re.match(r"(19|20)\d\d[01]\d[0-3]", cell)
    ):
        return "date" if named or column == 0 else None
    if mostly(
        lambda cell: re.fullmatch(r"[1-4]\d{9}(\d{3}){0,3}(\.\d*)?|\d\.\d+e\+(09|12)|[3-6]\d{4}([.,]\d+)?", cell)
    ):
        return "counted" if named or (column == 0 and len(set(sample)) > 1 and len(sample[0]) > 9) else None
    if mostly(lambda cell: not is_number(cell) and split_date(cell)):
        return "date"
    if mostly(lambda cell: re.match(r"\d\d?([:h]\d\d|\s*[-\u2013]\s*\d|\s*[AaPp][Mm])", cell)):
        return "clock" if not mentions(name, "duration|length|offset|dauer") else None
    if mostly(str.isdecimal) and mentions(name, _NUMBERED) and not mentions(name, "length|minutes|duration|k?wh"):
        return "numbered"
    return (
        "clock"
        if named and mostly(lambda cell: re.fullmatch(r"\d\d\.\d\d|\d{3,4}", cell) and parse_clock(cell))
        else None
    )


def _marks(name: str) -> str | None:
    return "start" if mentions(name, _STARTS) else "end" if mentions(name, _ENDS) else None


def _best(table: Table, columns: list[int]) -> int:
    """Starts before ends, and UTC before local time."""
    names = table.names
    return min(
        columns,
        key=lambda c: (
            mentions(names[c], _NOT_THE_TIME),
            _marks(names[c]) == "end",
            not _is_utc(column_zone(table, names[c])),
            mentions(names[c], _LOCAL),
        ),
    )


def _is_utc(zone: dt.tzinfo | None) -> bool:
    return zone is not None and zone.utcoffset(None) == dt.timedelta()


def _column_stamps(table: Table, column: int, role: str, options: ReadOptions) -> tuple[Stamps, Stamps | None]:
    """The stamps, and their ends if the cells are ranges."""
    cells = table.columns[column]
    if role == "counted":
        return parse_counted(table, column, numbers(table, column)), None
    ranged = len(split_range(cells[0], role == "date")) == 2
    halves = [split_range(cell, role == "date") for cell in cells] if ranged else []
    parsed: list[Stamps] = []
    for texts in ([parts[0] for parts in halves], [parts[-1] for parts in halves]) if ranged else (cells,):
        dated = role == "date" and (not parsed or split_date(texts[0]))
        parsed.append(
            parse_dates(table, column, texts, options.date_order) if dated else parse_clocks(table, column, texts)
        )
    return parsed[0], parsed[1] if ranged else None


def _lengths_s(starts: Stamps, ends: Stamps, dated: bool) -> Array:
    seconds = ends.wall_s - starts.wall_s - np.nan_to_num(ends.offset_s - starts.offset_s)
    seconds = seconds if dated and (ends.wall_s > 2 * DAY_S).all() else (seconds - 1) % DAY_S + 1
    # An end written as 00:59 or 00:59:59 means the whole of that minute or second.
    seconds = np.ceil(seconds / 60 - 1e-9) * 60 if np.median(seconds) >= 59 else seconds
    return np.where(seconds % 300 == 240, seconds + 60, seconds)


def _roles(table: Table) -> dict[int, str]:
    return {column: role for column in range(len(table.names)) if (role := _role(table, column))}


def time_columns(table: Table) -> tuple[int, ...]:
    """The columns that hold times, found without reading them all."""
    roles = _roles(table)
    return tuple(roles) if {"date", "counted"} & set(roles.values()) else _part_columns(table)


def find_times(table: Table, options: ReadOptions) -> Times:
    roles = _roles(table)
    if dates := [column for column, role in roles.items() if role in ("date", "counted")]:
        column = _best(table, dates)
        times = _beside_local(table, _from_dates(table, roles, dates, column, options), roles, column, options)
    else:
        times = _from_parts(table, options)
    if (moved := in_one_year(times.stamps.wall_s)) is None:
        return times
    table.notes.append(f"its months come from different years, so it is a typical year, dated {moved[1]}")
    return replace(times, stamps=times.stamps._replace(wall_s=moved[0]), typical=True)


def _beside_local(table: Table, times: Times, roles: dict[int, str], column: int, options: ReadOptions) -> Times:
    """UTC times, checked against a column of local ones. Where they differ, `timezone` says which to follow."""
    name, own_zone = table.names[column], column_zone(table, table.names[column])
    others = [
        other
        for other, text in enumerate(table.names)
        if other != column and roles.get(other) == "date" and _marks(text) == _marks(name)
        if not mentions(text, _NOT_THE_TIME) and not _is_utc(zone := column_zone(table, text))
        if zone or mentions(text, _LOCAL)
    ]
    is_utc = _is_utc(own_zone) or (own_zone is None and not mentions(name, _LOCAL))
    if not others or not is_utc or times.label != name:
        return times
    local_name, utc_s = table.names[others[0]], times.stamps.wall_s - np.nan_to_num(times.stamps.offset_s)
    try:
        local = _column_stamps(replace(table, notes=[]), others[0], "date", options)[0]
    except InputError:
        table.notes.append(f"{local_name!r} cannot be read, so {name!r} is not checked against it")
        return times
    # Bare dates check nothing, and two columns that are alike do not show that either is UTC.
    if (local.wall_s % DAY_S == 0).all() or (own_zone is None and (local.wall_s == utc_s).all()):
        return times
    given = zone_named(options.timezone) if options.timezone else None
    # "CET" is written both for the zone and for its winter time all year.
    stated = None if mentions(local_name, "cet|eet|wet|mez") else column_zone(table, local_name)
    row = first_disagreement(utc_s, local, stated if given is None or _is_utc(given) else given)
    if row is None:
        table.notes.append(f"{name!r} is read as UTC, and {local_name!r} agrees with it")
    elif given is None:
        raise table.error(
            f"{name!r} as UTC and {local_name!r} are not the same time; "
            "set timezone to UTC to follow the first, or to the local zone to follow the second",
            row,
        )
    elif not _is_utc(given):
        table.notes.append(f"{local_name!r} is followed; in {given} it differs from {name!r} as UTC")
        return replace(times, stamps=local, label=local_name)
    return replace(times, zone=zone_named("UTC"))


def _from_dates(table: Table, roles: dict[int, str], dates: list[int], column: int, options: ReadOptions) -> Times:
    (stamps, ends), label = _column_stamps(table, column, roles[column], options), table.names[column]
    clocks, numbered = ([c for c, role in roles.items() if role == wanted] for wanted in ("clock", "numbered"))
    dated_ends, later = True, [c for c in dates if _marks(table.names[c]) == "end" and c != column]
    if (stamps.wall_s % DAY_S == 0).all() and (clocks or numbered):
        if not clocks:
            return _numbered(table, stamps, numbered[0], tuple(roles), options)
        column = _best(table, clocks)
        times, ends = _column_stamps(table, column, "clock", options)
        stamps, label = times._replace(wall_s=stamps.wall_s + times.wall_s), f"{label} + {table.names[column]}"
        dated_ends, later = False, [c for c in clocks if _marks(table.names[c]) == "end" and c != column]
    if ends is None and later and not any(map(is_blank, table.columns[later[0]])):
        ends = _column_stamps(replace(table, notes=[]), later[0], roles[later[0]], options)[0]
    if ends is None:
        return Times(
            stamps, tuple(roles), label, _marks(table.names[column]) or ("end" if stamps.past_midnight else None)
        )
    return Times(stamps, tuple(roles), label, "start", _lengths_s(stamps, ends, dated_ends))


def _numbered(table: Table, days: Stamps, column: int, columns: tuple[int, ...], options: ReadOptions) -> Times:
    """Hours 0 to 23 or 1 to 24, half hours 1 to 48, quarters 1 to 96 and so on, within each date."""
    index = numbers(table, column)
    if (bad := ~((index >= 0) & (index <= max(_PERIODS_S)))).any():
        raise table.error("is not the number of an hour or period", int(bad.argmax()), column)
    first, top = min(index.min(), 1), index.max()
    if first == 1 and top < 24 and not (options.stamps or _marks(table.names[column])):
        raise table.error("could count the day's hours from 0 or from 1; set stamps to start or end", None, column)
    first = first if top >= 24 else float((options.stamps or _marks(table.names[column])) == "end")
    step_s = next(step_s for highest, step_s in _PERIODS_S.items() if top <= highest)
    if step_s < 900 and (top + 1) * step_s < DAY_S - HOUR_S:
        raise table.error(f"counts up to {top:g}, which is no usual number of periods in a day", None, column)
    # On a day when clocks change, numbers that repeat or skip follow the clock; others just count on.
    _, day, count = np.unique(days.wall_s, return_inverse=True, return_counts=True)
    counts_on = (np.bincount(day, index - first) == count * (count - 1) / 2)[day]
    after_s = (index - first) * step_s
    stamps = days._replace(wall_s=days.wall_s + after_s * ~counts_on)
    return Times(
        stamps, columns, f"date + {table.names[column]}", "numbered", np.full(len(index), step_s), after_s * counts_on
    )


def _named(table: Table, pattern: str) -> list[int]:
    return [column for column, name in enumerate(table.names) if re.fullmatch(pattern, words(name))][:1]


def _part_columns(table: Table) -> tuple[int, ...]:
    """Year, month and day; then the hour and any minute, or else a time of day, or else a period's number."""
    date = [column for part in _DATE_PARTS for column in _named(table, part)]
    if len(date) == 3:
        if hour := _named(table, _HOUR_PART):
            return (*date, *hour, *_named(table, _MINUTE_PART))
        roles = _roles(table)
        if within := [c for wanted in ("clock", "numbered") for c, role in roles.items() if role == wanted]:
            return (*date, within[0])
    raise table.error(f"has no column of dates and times; its columns are {table.listing()}")


def _midnights_s(table: Table, columns: tuple[int, ...]) -> Array:
    year, month, day = (numbers(table, column) for column in columns)
    good = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(good, 12 * (year - 1970) + month - 1, 0).astype(int).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(good, day - 1, 0).astype(int)
    good &= days.astype("datetime64[M]") == months
    if not good.all():
        raise table.error("is not a date and time", int(good.argmin()))
    return np.asarray(DAY_S * days.astype(float))


def _from_parts(table: Table, options: ReadOptions) -> Times:
    columns = _part_columns(table)
    days = Stamps(_midnights_s(table, columns[:3]), np.full(len(table), np.nan))
    label, name = " + ".join(table.names[column] for column in columns), table.names[columns[3]]
    if _role(table, columns[3]) == "clock":
        clocks, ends = _column_stamps(table, columns[3], "clock", options)
        stamps = clocks._replace(wall_s=days.wall_s + clocks.wall_s)
        if ends is not None:
            return Times(stamps, columns, label, "start", _lengths_s(clocks, ends, False))
        return Times(stamps, columns, label, _marks(name) or ("end" if clocks.past_midnight else None))
    hour, *minute = (numbers(table, column) for column in columns[3:])
    # An hour 25 is the extra one of the day when clocks go back.
    if not re.fullmatch(_HOUR_PART, words(name)) or (hour.max() == 25 and not minute):
        return replace(_numbered(table, days, columns[3], columns, options), label=label)
    good = (hour >= 0) & (hour <= 24) & (np.abs(sum(minute) - 29.5) < 30)
    if not good.all():
        raise table.error("is not a date and time", int(good.argmin()))
    # Hours 1 to 24 with minutes from 0 number the hour that the minutes are in, unless the day stops at 24:00.
    if minute and hour.min() >= 1 and (minute[0][hour == 24] > 0).any():
        return Times(days._replace(wall_s=days.wall_s + HOUR_S * (hour - 1) + 60 * minute[0]), columns, label)
    stamps = days._replace(wall_s=days.wall_s + HOUR_S * hour + 60 * sum(minute))
    return Times(stamps, columns, label, "end" if hour.max() == 24 else None)


def unfolded(table: Table) -> Table:
    """A table with one row a day and one column for each time of day, as one row for each time."""
    clocks = [
        c
        for c, name in enumerate(table.names)
        if re.match(r"\d\d?:\d\d", name) and parse_clock(split_range(name, False)[0])
    ]
    if len(clocks) < 23:
        return table
    others = [column for column in range(len(table.names)) if column not in clocks and _role(table, column) == "date"]
    others += [
        c for c in range(len(table.names)) if c not in clocks + others and not any(map(is_number, table.sample(c)))
    ]
    texts = [table.names[column] for column in clocks]
    texts[-1] = "24:00" if parse_clock(texts[-1]) == parse_clock("0") or texts[-1] in ("0:00", "00:00") else texts[-1]
    columns = [[cell for cell in table.columns[column] for _ in clocks] for column in others]
    columns += [texts * len(table), [table.columns[column][row] for row in range(len(table)) for column in clocks]]
    names = [*(table.names[column] for column in others), "time", "value"]
    return replace(table, names=names, columns=list(columns), lines=[line for line in table.lines for _ in clocks])
