"""Lays one year's weather over other dates."""

import calendar
import datetime as dt

import numpy as np

from controller.model.arrays import Array
from controller.model.calendar import DAY_S
from controller.series.series import Series

_YEAR_S = 365 * DAY_S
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


def laid_over(series: Series, start_s: float, end_s: float) -> Series:
    """The series' first 365 days, on the same dates of every year in the span. A leap day repeats 28 February."""
    own_year = dt.datetime.fromtimestamp(series.start_s + 2 * DAY_S, dt.UTC).year
    # Each own interval edge as a time in an ordinary year; the last day of the year joins the first.
    own_s = (series.edges_s[series.edges_s <= series.start_s + _YEAR_S] - _date_s(own_year, 1)) % _YEAR_S
    years = range(dt.datetime.fromtimestamp(start_s, dt.UTC).year, dt.datetime.fromtimestamp(end_s, dt.UTC).year + 1)
    cuts = [_date_s(year, 1) + own_s + extra_s for year in years for extra_s in (0.0, DAY_S)]
    cuts += [np.array([_date_s(year, 1), _date_s(year, 1) + 59 * DAY_S]) for year in years]
    edges_s = np.unique(np.clip(np.concatenate([*cuts, [start_s, end_s]]), start_s, end_s))
    middles_s, values = (edges_s[:-1] + edges_s[1:]) / 2, np.full(len(edges_s) - 1, np.nan)
    for year in years:
        into_s = middles_s - _date_s(year, 1)
        inside = (into_s >= 0) & (middles_s < _date_s(year + 1, 1))
        into_s = into_s - DAY_S * (calendar.isleap(year) & (into_s >= 59 * DAY_S))
        source_s = series.start_s + (_date_s(own_year, 1) + into_s - series.start_s) % _YEAR_S
        values[inside] = series.at(source_s[inside])
    return Series(edges_s, values)
