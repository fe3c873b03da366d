"""Local time for arrays of instants. An instant is seconds since 1970 in UTC."""

import datetime as dt
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.model.arrays import Array, Index, Values

HOUR_S = 3600.0
DAY_S = 86400.0


class LocalTime(NamedTuple):
    minute: Index  # after local midnight
    weekday: Index  # Monday is 0
    month: Index  # counted from January 1970, so `month % 12` is 0 in January


def _offset_s(zone: dt.tzinfo, time_s: float) -> float:
    return (dt.datetime.fromtimestamp(time_s, zone).utcoffset() or dt.timedelta()).total_seconds()


@lru_cache(maxsize=4096)
def _day_offsets(zone: dt.tzinfo, day: int) -> tuple[float, float, float]:
    """The UTC offset at the start of a UTC day, the one at its end, and when they change over."""
    low, high = day * DAY_S, (day + 1) * DAY_S
    before, after = _offset_s(zone, low), _offset_s(zone, high)
    while before != after and high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _offset_s(zone, middle) == before else (low, middle)
    return before, after, high


def utc_offsets_s(zone: dt.tzinfo, times_s: Array) -> Array:
    day = times_s // DAY_S
    first, last = int(day.min()), int(day.max())
    if last - first < 8 and len(offsets := {x for d in range(first, last + 1) for x in _day_offsets(zone, d)[:2]}) == 1:
        return np.full(times_s.shape, offsets.pop())
    days, which = np.unique(day, return_inverse=True)
    table = np.array([_day_offsets(zone, int(day)) for day in days]).reshape(-1, 3)
    before, after, change = table.T[:, which]
    return np.asarray(np.where(times_s < change, before, after), dtype=float)


def local_time(zone: dt.tzinfo, times_s: Values) -> LocalTime:
    times = np.atleast_1d(np.asarray(times_s, dtype=float))
    days, minute = np.divmod(((times + utc_offsets_s(zone, times)) // 60).astype(np.intp), 1440)
    month = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.intp)
    return LocalTime(minute, (days + 3) % 7, month)


def month_end_s(zone: dt.tzinfo, time_s: float) -> float:
    now = dt.datetime.fromtimestamp(time_s, zone)
    return dt.datetime(now.year + now.month // 12, now.month % 12 + 1, 1, tzinfo=zone).timestamp()


def slot_start_s(zone: dt.tzinfo, time_s: float, step_s: float) -> float:
    """The start of the slot that holds `time_s`. Slots line up with the local clock."""
    return time_s - (time_s + _offset_s(zone, time_s)) % step_s


def iso(time_s: float) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are some."""
    moment = dt.datetime.fromtimestamp(round(time_s, 3), dt.UTC)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")[:-6] + "Z"
