"""Lays data of any dates and length over one calendar year of hours."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from controller.config import InputError
from controller.model.arrays import Array, Index
from controller.model.calendar import HOUR_S, utc_offsets_s
from controller.series import Series

YEAR, DAYS = 2025, 365
_POOL_DAYS = 28  # a date without data draws on this many of the nearest that have some
_LEAST_HOURS = 22  # of a day that counts; a clock change takes one


class Laid(NamedTuple):
    """One value an hour, and how many of the year's dates the data had."""

    values: Array
    days: int


def year_edges_s(zone: dt.tzinfo) -> Array:
    return dt.datetime(YEAR, 1, 1, tzinfo=zone).timestamp() + HOUR_S * np.arange(24.0 * DAYS + 1)


def _clock(zone: dt.tzinfo, edges_s: Array) -> tuple[Index, Index]:
    """Each hour's local day since 1970, and its hour of that day."""
    return np.divmod(((edges_s[:-1] + utc_offsets_s(zone, edges_s[:-1])) // HOUR_S).astype(np.intp), 24)


def _date(days: Index) -> Index:
    """From 0 on 1 January. A leap day shares 28 February's."""
    dates = days.astype("datetime64[D]")
    years = dates.astype("datetime64[Y]")
    into = (dates - years).astype(np.intp)
    leap = ((years + 1).astype("datetime64[D]") - years).astype(np.intp) > DAYS
    return np.asarray(into - (leap & (into >= 59)))


def _whole_days(series: Series, zone: dt.tzinfo, phase_s: float) -> tuple[Index, Array]:
    """The days that are known, and their values as days x 24."""
    edges_s = np.arange(series.start_s - (series.start_s - phase_s) % HOUR_S, series.end_s + HOUR_S, HOUR_S)
    day, hour = _clock(zone, edges_s)
    days, row = np.unique(day, return_inverse=True)
    table = np.full((len(days), 24), np.nan)
    table[row, hour] = series.means(edges_s)
    whole = (~np.isnan(table)).sum(axis=1) >= _LEAST_HOURS
    for values in table[whole.argmax() :]:
        if (known := ~np.isnan(values)).any():
            values[:] = np.interp(np.arange(24), np.flatnonzero(known), values[known])
    return days[whole], table[whole]


def _stand_in(day: int, apart: Index, days: Index, weekly: bool) -> int:
    """Which of `days` stands for `day`, given how far apart their dates are. Of equals, the latest."""
    nearest = np.lexsort((-days, apart))
    pool = np.sort(nearest[:_POOL_DAYS])
    if not weekly:
        return int(nearest[0] if apart[nearest[0]] == 0 else pool[day % len(pool)])
    alike = (days - day) % 7 == 0
    if len(close := nearest[(alike & (apart <= 3))[nearest]]):
        return int(close[0])
    # Day 0 was a Thursday.
    same_kind = ((days + 3) % 7 >= 5) == ((day + 3) % 7 >= 5)
    pool = next(each for each in (pool[alike[pool]], pool[same_kind[pool]], pool) if len(each))
    return int(pool[day // 7 % len(pool)])


def over_year(series: Series, origin: str, edges_s: Array, clock: dt.tzinfo, weekly: bool) -> Laid:
    """Each day takes the data's day of the same date; where there is none, the nearest take turns.

    Loads and prices are `weekly`: they keep their weekday, and follow the local `clock`. No season is invented.
    """
    days, table = _whole_days(series, clock, float(edges_s[0]))
    if not len(days):
        raise InputError(f"{origin}: holds no whole day; give a longer download")
    day, hour = _clock(clock, edges_s)
    wanted, row = np.unique(day, return_inverse=True)
    apart = np.abs(_date(wanted)[:, None] - _date(days))
    apart = np.minimum(apart, DAYS - apart)
    chosen = np.array([_stand_in(int(each), own, days, weekly) for each, own in zip(wanted, apart, strict=True)])
    return Laid(table[chosen[row], hour], len(np.unique(_date(days))))
