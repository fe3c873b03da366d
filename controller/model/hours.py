"""Which instants fall in a part of the tariff's calendar."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np

from controller.config.hours import EVERY_DAY, HOLIDAY, Dates, Hours
from controller.config.tariff import Tariff
from controller.model.arrays import Array, Index, Mask
from controller.model.calendar import DAY_S, local_time, utc_offsets_s

_SATURDAY = 5
_ZONE_GRAIN_MINUTES = 15  # every zone's offset is a multiple of it


@lru_cache(maxsize=64)
def _public_holidays(code: str, year: int) -> tuple[int, ...]:
    """As the numbers YYYYMMDD."""
    import holidays

    country, _, region = code.partition("-")
    days = holidays.country_holidays(country, subdiv=region or None, years=year)
    return tuple(day.year * 10_000 + day.month * 100 + day.day for day in days)


class Calendar:
    """Some instants, as the tariff sees them."""

    def __init__(self, tariff: Tariff, zone: dt.tzinfo, times_s: Array) -> None:
        self._tariff, self._zone, self._times_s = tariff, zone, times_s
        self.minute, self.weekday, self.month = local_time(zone, times_s)

    @cached_property
    def day(self) -> Index:
        """Local days since 1970."""
        return ((self._times_s + utc_offsets_s(self._zone, self._times_s)) // DAY_S).astype(np.intp)

    @cached_property
    def _date(self) -> Index:
        """As the numbers YYYYMMDD."""
        first_day = self.month.astype("datetime64[M]").astype("datetime64[D]").astype(np.intp)
        return (1970 + self.month // 12) * 10_000 + (self.month % 12 + 1) * 100 + self.day - first_day + 1

    @cached_property
    def _holiday(self) -> Mask:
        holiday = self._on(self._tariff.holidays)
        if country := self._tariff.holiday_country:
            for year in np.unique(self._date // 10_000):
                holiday |= np.isin(self._date, _public_holidays(country, int(year)))
        return holiday

    def _on(self, runs: Iterable[Dates]) -> Mask:
        found = np.zeros(self.minute.shape, dtype=bool)
        for run in runs:
            date = self._date % 10_000 if run.yearly else self._date
            started, unfinished = date >= run.first, date <= run.last
            found |= (started & unfinished) if run.first <= run.last else (started | unfinished)
        return found

    def within(self, hours: Hours) -> Mask:
        """Days, months and dates are those of the instant itself, also in hours that cross midnight.

        A holiday stops being a working day, but one at the weekend is still a Saturday or a Sunday.
        """
        started, unfinished = self.minute >= hours.start, self.minute < hours.end
        inside: Mask = (started & unfinished) if hours.start < hours.end else (started | unfinished)
        if not set(hours.days).issuperset(EVERY_DAY):
            on_day = np.isin(self.weekday, hours.days)
            if self._tariff.holidays or self._tariff.holiday_country:
                on_day &= ~self._holiday | (self.weekday >= _SATURDAY)
                on_day |= self._holiday & (HOLIDAY in hours.days)
            inside &= on_day
        inside &= np.isin(self.month % 12 + 1, hours.months)
        return inside & self._on(hours.dates) if hours.dates else inside


def by_period(
    tariff: Tariff, zone: dt.tzinfo, times_s: Array, periods: Sequence[Hours], base: Mapping[str, float]
) -> list[Array]:
    """The value of each key of `base` at each instant: that of the last period that holds then and gives the key."""
    values = {key: np.full(times_s.shape, value, dtype=float) for key, value in base.items()}
    if periods:
        calendar = Calendar(tariff, zone, times_s)
        for period in periods:
            inside = calendar.within(period)
            for key in base:
                if (value := getattr(period, key)) is not None:
                    values[key][inside] = value
    return list(values.values())


def grain_s(parts: Iterable[Hours]) -> float:
    """A step, counted from 1970, within which none of these hours starts or ends."""
    return 60.0 * math.gcd(_ZONE_GRAIN_MINUTES, *(minute for hours in parts for minute in (hours.start, hours.end)))


def cut_s(edges_s: Array, step_s: float) -> Array:
    """The edges, and every multiple of `step_s` between them."""
    # Not np.union1d, which loads a megabyte of masked arrays into the running controller.
    cuts_s: Array = np.sort(np.append(edges_s, np.arange(np.ceil(edges_s[0] / step_s) * step_s, edges_s[-1], step_s)))
    return cuts_s.compress(np.append(True, np.diff(cuts_s) > 0))


def windows_s(zone: dt.tzinfo, edges_s: Array, window_s: float) -> Array:
    """The edges of the local clock's windows that the slots touch. The first and last are cut to the slots."""
    step_s = 60.0 * _ZONE_GRAIN_MINUTES
    marks_s = np.arange(edges_s[0] // step_s + 1, np.ceil(edges_s[-1] / step_s)) * step_s
    if window_s > step_s and marks_s.size:
        marks_s = marks_s[(marks_s + utc_offsets_s(zone, marks_s)) % window_s == 0]
    return np.concatenate((edges_s[:1], marks_s, edges_s[-1:]))


def span_s(zone: dt.tzinfo, per: str, time_s: float) -> tuple[float, float]:
    """The start and end of the local "day" or "month" that holds `time_s`."""
    day = dt.datetime.fromtimestamp(time_s, zone).date()
    first = day if per == "day" else day.replace(day=1)
    after = day + dt.timedelta(1) if per == "day" else (first + dt.timedelta(31)).replace(day=1)
    start_s, end_s = (dt.datetime.combine(date, dt.time(), zone).timestamp() for date in (first, after))
    return start_s, end_s
