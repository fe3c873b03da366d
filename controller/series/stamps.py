"""Dates and times of day in text, as seconds on the file's own clock."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.files.table import Table, words
from controller.model.arrays import Array
from controller.model.calendar import DAY_S, HOUR_S

_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrt|maa|mrz", "apr|avr|abr", "may|mai|mei|mag|maj", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic|des"),
)
_OFFSETS_H = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}
_OFFSETS_H |= {
    "EET": 2,
    "EEST": 3,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
_DATE = re.compile(
    r"[\s='\"]*(?:[^\W\d]{2,10}\.?,? (?=\d\d?[-/. ]\w+[-/. ]|\d{4}|[^\W\d]))?"
    r"(\d{1,4}[-/.] ?\d\d?[-/.] ?\d{1,4}|\d\d?\.?[- /][^\W\d]{3,9}\.?[- /]\d{2,4}"
    r"|[^\W\d]{3,9}\.? \d\d?,? \d{4}|(?:19|20)\d{6}"
    r"|\d\d? \d\d? (?:19|20)\d\d|(?:19|20)\d\d \d\d? \d\d?|\d{4}[- /][^\W\d]{3,9}[- /]\d\d?)"
    r"(?:[T_:]|,? |\.?$|(?=\d\d))(.*)",
    re.DOTALL,
)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d)([.,]\d+)?)?)?\s*(?:([AP])\.?M\.?|Uhr|h)?\s*"
    r"(?:\(?([A-Z]{1,4})?\s*(?:([-+])(\d\d?):?(\d\d)?)?\)?)",
    re.IGNORECASE,
)
_RANGE = re.compile(r"\s+(?:-|\u2013|to|bis)\s+|\u2013|(?<=[\dZ])/(?=\d{4}-)")
_EPOCH = dt.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH_DAYS = 25569
_LONGEST_TITLES = 5000  # characters searched for dates


class Stamps(NamedTuple):
    wall_s: Array
    offset_s: Array  # from UTC; NaN where the stamp does not say
    past_midnight: bool = False  # some are written 24:00, as only ends are


def split_date(cell: str) -> tuple[str, str] | None:
    """The date's text, and what follows it."""
    match = _DATE.match(cell.replace("\xa0", " ").replace("\u202f", " "))
    return (match[1], match[2].strip(" \"'")) if match else None


def split_range(cell: str, dated: bool) -> list[str]:
    """A start, and an end if there is one."""
    parts = _RANGE.split(cell.replace("\xa0", " ").strip(), maxsplit=1)
    if len(parts) == 1 and not dated and (tight := re.fullmatch(r"(\d\d?(?::\d\d)?)-(\d\d?(?::\d\d)?)", parts[0])):
        return list(tight.groups())
    return parts


def parse_clock(text: str) -> tuple[float, float] | None:
    """Seconds after midnight, and the offset from UTC or NaN."""
    if not (match := _CLOCK.fullmatch(text.replace("\u202f", " ").replace("\xa0", " ").strip() or "0")):
        return None
    hour, minute, second, fraction, half, zone, sign, offset_h, offset_min = match.groups()
    hours = int(hour) % 12 + 12 * (half.upper() == "P") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute or 0) + int(second or 0) + float((fraction or "0").replace(",", "."))
    if seconds > DAY_S or max(int(minute or 0), int(second or 0)) > 59 or (half and int(hour) > 12):
        return None
    if (zone and zone.upper() not in _OFFSETS_H) or int(offset_h or 0) > 14:
        return None
    if sign:
        return seconds, int(sign + "1") * (3600.0 * int(offset_h) + 60 * int(offset_min or 0))
    return seconds, HOUR_S * _OFFSETS_H[zone.upper()] if zone else np.nan


def _day_number(text: str, order: str) -> float:
    """Days since 1970, or NaN. `order` applies only where the text itself leaves it open."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdecimal() else re.findall(r"\d+|[^\W\d]+", text)
    if named := next((part for part in parts if not part.isdecimal()), None):
        order = "mdy" if named == parts[0] else "ymd" if len(parts[0]) == 4 else "dmy"
        month = next((number for number, names in enumerate(_MONTHS, 1) if re.match(names, words(named))), 0)
        parts[parts.index(named)] = str(month)
    elif len(parts[0]) == 4:
        order = "ymd"
    try:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")  # type: ignore[assignment]
        full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
        valid = len(year) in (2, 4) and 1900 <= full_year <= 2200
        return dt.date(full_year, int(month), int(day)).toordinal() - _EPOCH if valid else np.nan
    except (ValueError, IndexError):
        return np.nan


def days_in(text: str) -> set[float]:
    """Every day, counted from 1970, that a date in the text could mean."""
    text = text[:_LONGEST_TITLES].replace("\n", " ")
    found = (split_date(text[word.start() : word.start() + 40]) for word in re.finditer(r"\b\w", text))
    dates = [parts[0] for parts in found if parts]
    return {day for date in dates for order in ("dmy", "mdy") if not np.isnan(day := _day_number(date, order))}


def _days(table: Table, column: int, texts: Sequence[str], order: str | None) -> dict[str, float]:
    """Settles the order of day and month for the whole column."""
    distinct = list(dict.fromkeys(texts))
    dotted = all("." in text for text in distinct)
    orders = [order] if order else ["dmy"] if dotted else ["dmy", "mdy", "ymd"]
    readings = {name: np.array([_day_number(text, name) for text in distinct]) for name in orders}
    valid = {days.tobytes(): name for name, days in reversed(readings.items()) if not np.isnan(days).any()}
    if not valid:
        days = max(readings.values(), key=lambda days: np.isnan(days).argmax())
        bad = distinct[int(np.isnan(days).argmax())]
        raise table.error(f"{bad!r} is not a date{f' in the order {order}' if order else ''}", texts.index(bad), column)
    names = list(valid.values())
    if len(names) > 1:
        # Several rows a day, on days that follow each other in only one of the readings, settle it.
        names = [
            name for name in names if np.ptp(readings[name]) < 1.5 * len(distinct) and len(texts) > len(distinct) > 1
        ]
        if len(names) != 1:
            raise table.error(
                f"{distinct[0]!r} could be day first or month first; set date-order to dmy or mdy", 0, column
            )
        table.notes.append(f"dates are read in the order {names[0]}, the only one in which the days follow each other")
    return dict(zip(distinct, readings[names[0]].tolist(), strict=True))


def parse_clocks(table: Table, column: int, texts: Sequence[str]) -> Stamps:
    clocks = {}
    for text in dict.fromkeys(texts):
        if (clock := parse_clock(text)) is None:
            raise table.error(f"{text[:40]!r} is not a time of day", texts.index(text), column)
        clocks[text] = clock
    place = {text: index for index, text in enumerate(clocks)}
    seconds, offset_s = np.array(list(clocks.values()))[[place[text] for text in texts]].T
    return Stamps(seconds, offset_s, bool((seconds == DAY_S).any()))


def _split_alike(cells: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """Dates and clocks, if all cells part where the first does. This spares matching each cell."""
    width = len((split_date(cells[0]) or ("",))[0])
    heads = {cell[: width + 1] for cell in cells}
    if not all(head[width:] in ("T", " ") and split_date(head) == (head[:width], "") for head in heads):
        return None
    return [cell[:width] for cell in cells], [cell[width + 1 :].strip(" \"'") for cell in cells]


def _split_each(table: Table, column: int, cells: Sequence[str]) -> tuple[list[str], list[str]]:
    dates, clocks = [], []
    split = {cell: split_date(cell) for cell in set(cells)}
    for row, cell in enumerate(cells):
        if (parts := split[cell]) is None:
            raise table.error(f"{cell[:40]!r} is not a date and time", row, column)
        dates.append(parts[0])
        clocks.append(parts[1])
    return dates, clocks


def parse_dates(table: Table, column: int, cells: Sequence[str], order: str | None) -> Stamps:
    """Dates, each with or without a time."""
    dates, clocks = _split_alike(cells) or _split_each(table, column, cells)
    days, times = _days(table, column, dates, order), parse_clocks(table, column, clocks)
    return times._replace(wall_s=DAY_S * np.array([days[text] for text in dates]) + times.wall_s)


def parse_counted(table: Table, column: int, values: Array) -> Stamps:
    """Seconds, or thousandths of them and so on, since 1970; or a spreadsheet's days since 1900."""
    middle = np.median(np.nan_to_num(values))
    if middle < 1e5:
        seconds, offset_s = np.round((values - _EXCEL_EPOCH_DAYS) * DAY_S / 10) * 10, np.nan
    else:
        seconds, offset_s = values / 1000 ** np.floor(np.log10(middle / 1e7) / 3), 0.0
    if (bad := ~((seconds > 0) & (seconds < 7e9))).any():
        raise table.error(f"{table.columns[column][int(bad.argmax())]!r} is not a time", int(bad.argmax()), column)
    return Stamps(seconds, np.full(len(seconds), offset_s))
