"""Australia's NEM12 meter data: a 200 record opens a channel, a 300 holds a day, and a 400 flags part of that day."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.files.delimited import Rows
from controller.files.errors import InputError, line_error
from controller.files.known.common import GAP, figure, find_line, midnight, rows_from
from controller.files.numbers import is_blank
from controller.files.table import Limits, Table

_MARKET_OFFSET_S = 10 * 3600.0  # in every state, all year
_DAY_MIN = 1440
_KWH = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
_QUALITIES = "AEFSNV"  # actual, estimated, final substitute, substitute, null, variable
# The suffix's letter is from the grid's side: what it exports (E), the site imports.
_DIRECTIONS = {"E": "import", "B": "export"}


class _Day(NamedTuple):
    kwh: NDArray[np.float64]
    quality: list[str]  # a letter for each interval
    line: int


_Channel = dict[dt.datetime, _Day]


def read(text: str, origin: str, limits: Limits) -> list[Table] | None:
    if header := find_line(text, rf"100{GAP}NEM13\b"):
        line = text.count("\n", 0, header.start()) + 1
        raise line_error(origin, line, "NEM13 holds only occasional readings; ask for interval data (NEM12)")
    # Some retailers leave out the 100 record.
    if not (header := find_line(text, rf"100{GAP}NEM12\b|200{GAP}\w{{10,11}}{GAP}(?:[A-Z]\w)+{GAP}.*wh{GAP}\d")):
        return None
    numbered = rows_from(text, header, origin, limits)
    meters, notes = _meters(numbered, origin)
    if not meters:
        raise InputError(f"{origin}: this NEM12 file has no 300 record of energy in Wh, kWh or MWh")
    notes += ["it has no closing 900 record, so it may be cut short"] * all(row[0] != "900" for row in numbered[0])
    return [_table(origin, f"{nmi} " * (len(meters) > 1), channels, notes) for nmi, channels in meters.items()]


def _meters(numbered: Rows, origin: str) -> tuple[dict[str, dict[str, _Channel]], list[str]]:
    """The channels of energy, by connection point (NMI) and suffix."""
    meters: dict[str, dict[str, _Channel]] = {}
    opened, day, revised = list[str](), None, 0
    for row, line in zip(*numbered, strict=True):
        if row[0] == "200":
            if len(row) < 9 or row[8] not in ("1", "5", "10", "15", "30", "60") or not row[4]:
                raise line_error(origin, line, "a 200 record needs a suffix, a unit and an interval of 5, 15 or 30")
            opened, day = row, None
        elif row[0] == "300" and opened:
            day = _day(row, _DAY_MIN // int(opened[8]), _KWH.get(opened[7].lower(), 1.0), origin, line)
            if opened[7].lower() in _KWH:
                channel = meters.setdefault(opened[1], {}).setdefault(opened[4].upper(), {})
                date = midnight(row[1], origin, line)
                revised += date in channel
                channel[date] = day
        elif row[0] == "400" and day:
            first, last = (int(cell) if cell.isdecimal() and len(cell) < 5 else 0 for cell in [*row, "", ""][1:3])
            if not (1 <= first <= last <= len(day.kwh) and len(row) > 3 and row[3][:1] in tuple(_QUALITIES)):
                raise line_error(origin, line, f"a 400 record needs intervals from 1 to {len(day.kwh)} and a quality")
            day.quality[first - 1 : last] = row[3][0] * (last - first + 1)
        elif row[0] in ("300", "400"):
            raise line_error(origin, line, f"a {row[0]} record must follow a {int(row[0]) - 100} record")
        elif row[0] not in ("100", "500", "900") and row[0][:1].isdecimal():
            raise line_error(origin, line, f"{row[0][:20]!r} is not a NEM12 record")
    return meters, [f"{revised} days are given again; the later record is read"] * (revised > 0)


def _day(row: list[str], count: int, factor: float, origin: str, line: int) -> _Day:
    cells, flag = row[2 : 2 + count], "".join(row[2 + count : 3 + count])[:1]
    values = [np.nan if is_blank(cell) else figure(cell) for cell in cells]
    if None in values:
        place = values.index(None)
        raise line_error(origin, line, f"value {place + 1} of {count}, {cells[place][:20]!r}, is not a number")
    if flag not in tuple(_QUALITIES):
        raise line_error(origin, line, f"a 300 record of this channel needs {count} values and then a quality flag")
    return _Day(np.array(values, dtype=float) * factor, [flag] * count, line)


def _spread(channel: _Channel, counts: dict[dt.datetime, int]) -> NDArray[np.float64]:
    """kWh in each of every date's `counts` intervals; NaN where there is no reading."""
    parts = []
    for date, count in counts.items():
        if day := channel.get(date):
            share = count // len(day.kwh)
            parts.append(np.repeat(np.where(np.array(day.quality) == "N", np.nan, day.kwh) / share, share))
        else:
            parts.append(np.full(count, np.nan))
    return np.concatenate(parts)


def _total(channels: list[_Channel], counts: dict[dt.datetime, int]) -> NDArray[np.float64]:
    """A circuit adds nothing before it was fitted or after it was removed; a hole in between is a gap."""
    spans = [(min(channel), max(channel)) for channel in channels]
    fitted = np.repeat([[a <= date <= b for date in counts] for a, b in spans], list(counts.values()), axis=1)
    kwh = np.where(fitted, [_spread(channel, counts) for channel in channels], 0.0)  # (channels, intervals)
    return np.where(fitted.any(axis=0), kwh.sum(axis=0), np.nan)


def _table(origin: str, prefix: str, channels: dict[str, _Channel], file_notes: list[str]) -> Table:
    dates = sorted({date for channel in channels.values() for date in channel})
    days = {date: [channel[date] for channel in channels.values() if date in channel] for date in dates}
    counts = {date: math.lcm(*(len(day.kwh) for day in days[date])) for date in dates}
    values, notes = dict[str, NDArray[np.float64]](), list(file_notes)
    for letter, direction in _DIRECTIONS.items():
        if suffixes := sorted(suffix for suffix in channels if suffix[0] == letter):
            values[f"{direction} ({'+'.join(suffixes)})"] = _total([channels[x] for x in suffixes], counts)
            notes += [f"the {direction} is {' + '.join(suffixes)}; set column for one alone"] * (len(suffixes) > 1)
    for suffix, channel in channels.items():
        if suffix[0] not in _DIRECTIONS or sum(other[0] == suffix[0] for other in channels) > 1:
            values[suffix] = _spread(channel, counts)
        flags = Counter(flag for day in channel.values() for flag in day.quality)
        if guessed := flags["E"] + flags["F"] + flags["S"]:
            notes.append(f"{guessed} values of {suffix} are the meter provider's estimates or substitutes")
    starts = [np.datetime64(date, "m") + np.arange(0, _DAY_MIN, _DAY_MIN // count) for date, count in counts.items()]
    lengths_min = np.repeat([_DAY_MIN // count for count in counts.values()], list(counts.values()))
    edges = {"start": np.concatenate(starts)}
    if len(set(counts.values())) > 1:
        edges["end"] = edges["start"] + lengths_min
    columns: list[Sequence[str]] = [times.astype(str).tolist() for times in edges.values()]
    columns += [["" if math.isnan(x) else f"{x:.12g}" for x in kwh.tolist()] for kwh in values.values()]
    names = [*edges, *(f"{prefix}{name} (kWh)" for name in values)]
    lines = [days[date][-1].line for date, count in counts.items() for _ in range(count)]
    return Table(origin, names, columns, lines, decimal=".", utc_offset_s=_MARKET_OFFSET_S, notes=notes)
