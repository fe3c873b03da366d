"""The site's past, as hourly means."""

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from controller.model.arrays import Array
from controller.model.calendar import HOUR_S, slot_start_s

WIND, LOAD = 0, 1
_LATEST_S = 1800.0


class Hour(NamedTuple):
    start_s: float
    seconds: float  # how much of the hour was observed
    wind_kw: float
    load_kw: float


class History:
    def __init__(self, zone: dt.tzinfo, days: int, hours: Iterable[Hour] = ()) -> None:
        self._zone, self._capacity = zone, days * 24
        self._hours = {hour.start_s: hour for hour in hours}

    def __len__(self) -> int:
        return len(self._hours)

    def copy(self) -> "History":
        """A copy that the planner's thread can read while the cycle goes on adding."""
        twin = History(self._zone, self._capacity // 24)
        twin._hours = self._hours.copy()
        return twin

    def since(self, time_s: float) -> list[Hour]:
        return [hour for start_s, hour in self._hours.items() if start_s + HOUR_S > time_s]

    def hour_start_s(self, time_s: float) -> float:
        return slot_start_s(self._zone, time_s, HOUR_S)

    def add(self, start_s: float, seconds: float, wind_kw: float, load_kw: float) -> None:
        """Record the wind that was available, and the load, over an interval."""
        end_s = start_s + seconds
        key = round(self.hour_start_s(start_s))
        while key < end_s:
            part = min(end_s, key + HOUR_S) - max(start_s, key)
            _, seen, wind, load = self._hours.get(key, (key, 0.0, 0.0, 0.0))
            if part > 0:
                share = part / (seen + part)
                self._hours[key] = Hour(
                    key, seen + part, wind + share * (wind_kw - wind), load + share * (load_kw - load)
                )
            key += 3600
        # The first added go first, so a clock that jumps ahead cannot wipe the history.
        while len(self._hours) > self._capacity:
            del self._hours[next(iter(self._hours))]

    def before(self, now_s: float, count: int) -> tuple[Array, Array]:
        """Start times, and wind and load (2 x count), of the last whole hours. NaN where unseen."""
        last = round(self.hour_start_s(now_s)) - 3600
        starts = range(last - 3600 * (count - 1), last + 1, 3600)
        unseen = (0.0, 0.0, np.nan, np.nan)
        return np.array(starts, dtype=float), np.array([self._hours.get(key, unseen)[2:] for key in starts]).T

    def recent(self, now_s: float, count: int) -> tuple[Array, Array]:
        """As `before`, but ending with the freshest half hour or so, even in the middle of an hour."""
        starts, values = self.before(now_s, count)
        partial = self._hours.get(starts[-1] + HOUR_S)
        if partial is None:
            return starts, values
        share = min(partial.seconds / _LATEST_S, 1.0)
        previous = np.where(np.isnan(values[:, -1]), partial[2:], values[:, -1])
        latest = share * np.array(partial[2:]) + (1 - share) * previous
        if now_s - partial.start_s < _LATEST_S:
            return starts, np.column_stack([values[:, :-1], latest])
        return starts + HOUR_S, np.column_stack([values[:, 1:], latest])
