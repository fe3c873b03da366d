"""Lays one year's weather over other dates."""

import calendar
import datetime as dt

import numpy as np

from controller.model.arrays import Array
from controller.model.calendar import DAY_S
from controller.series.series import Series

_YEAR_S = 365 * DAY_S
_MARCH_S = 59 * DAY_S  # into an ordinary year
# Any years would do that have, and lack, a 29 February.
_NOMINAL_YEAR, _NOMINAL_LEAP_YEAR = 2023, 2024


def _date_s(year: int, month: int) -> float:
    return dt.datetime(year, month, 1, tzinfo=dt.UTC).timestamp()


def in_one_year(wall_s: Array) -> tuple[Array, int] | None:
    """Consecutive months from different years, moved into one nominal year, and that year. None for other times."""
    if np.count_nonzero(np.abs(np.diff(wall_s)) > _YEAR_S - 31 * DAY_S) < 2:
        return None
    # A stamp that ends a month's last interval belongs to that month.
    for back_s in (0, 1):
        months = (wall_s - back_s).astype(np.int64).astype("datetime64[s]").astype("datetime64[M]")
        into_s, month = wall_s - months.astype("datetime64[s]").astype(np.int64), months.astype(np.int64) % 12
        leap = bool(((month == 1) & (into_s - back_s >= 28 * DAY_S)).any())
        year = _NOMINAL_LEAP_YEAR if leap else _NOMINAL_YEAR
        moved_s = np.array([_date_s(year, number) for number in range(1, 13)])[month] + into_s
        apart_s, same_month = np.diff(moved_s), np.diff(month) == 0
        if (apart_s > 0).all() and apart_s.max() <= 2 * DAY_S and (months[1:] == months[:-1])[same_month].all():
            return moved_s, year
    return None


def _years(start_s: float, end_s: float) -> range:
    return range(dt.datetime.fromtimestamp(start_s, dt.UTC).year, dt.datetime.fromtimestamp(end_s, dt.UTC).year + 1)


def _into_ordinary_year_s(times_s: Array) -> Array:
    """Seconds from New Year, as if no year had a leap day. One that there is counts as 28 February."""
    into_s = np.zeros(len(times_s))
    for year in _years(times_s[0], times_s[-1]):
        since_s = times_s - _date_s(year, 1)
        into_s = np.where(since_s >= 0, since_s - DAY_S * (calendar.isleap(year) & (since_s >= _MARCH_S)), into_s)
    return into_s


def _in_year_s(year: int, into_s: Array) -> Array:
    return np.asarray(_date_s(year, 1) + into_s + DAY_S * (calendar.isleap(year) & (into_s >= _MARCH_S)))


def laid_over(series: Series, start_s: float, end_s: float) -> Series:
    """The series' first year, on the same dates of every year in the span. A leap day repeats 28 February."""
    own_s = np.append(_into_ordinary_year_s(series.edges_s[series.edges_s <= series.start_s + _YEAR_S + DAY_S]), 0.0)
    cuts = [_date_s(year, 1) + own_s + extra_s for year in _years(start_s, end_s) for extra_s in (0.0, DAY_S)]
    cuts += [np.array([_date_s(year, 1) + _MARCH_S for year in _years(start_s, end_s)])]
    edges_s = np.unique(np.clip(np.concatenate([*cuts, [start_s, end_s]]), start_s, end_s))
    into_s, first = _into_ordinary_year_s((edges_s[:-1] + edges_s[1:]) / 2), _years(series.start_s, series.start_s)[0]
    source_s = _in_year_s(first, into_s)
    source_s = np.where(source_s < series.start_s, _in_year_s(first + 1, into_s), source_s)
    # 365 days with a leap day among them lack their last date, for which the day before stands in.
    lacks = (source_s >= series.edges_s[-1]) & (series.edges_s[-1] - series.start_s >= _YEAR_S)
    return Series(edges_s, series.at(source_s - DAY_S * lacks))
