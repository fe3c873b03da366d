"""The site's past, as hourly means."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from controller.model.arrays import Array
from controller.model.calendar import HOUR_S, slot_start_s

_LATEST_S = 1800.0


class Hour(NamedTuple):
    """Means over an hour; NaN is unknown. A source NAME has the fields NAME_kw and NAME_limited."""

    start_s: float
    seconds: float  # how much of the hour was observed
    wind_kw: float
    load_kw: float
    solar_kw: float = nan
    wind_limited: float = 0.0  # the share of the time in which it was held back, and could have made more
    solar_limited: float = 0.0
    wind_speed_ms: float = nan  # the anemometer, at hub height


_MEANS = Hour._fields[2:]
_UNSEEN = (nan,) * len(_MEANS)


@dataclass(frozen=True, eq=False)
class Past:
    """Consecutive hours. `past["wind_kw"]` is that field of each, NaN where the hour was not seen."""

    starts_s: Array
    middles_s: Array  # the middle of the time that each mean covers
    means: Array  # fields x hours

    def __getitem__(self, field: str) -> Array:
        values: Array = self.means[_MEANS.index(field)]
        return values

    @property
    def edges_s(self) -> Array:
        return np.append(self.starts_s, self.starts_s[-1] + HOUR_S)

    def last(self, count: int) -> "Past":
        return Past(self.starts_s[-count:], self.middles_s[-count:], self.means[:, -count:])


def _blend(old: Iterable[float], new: Iterable[float], share: float) -> list[float]:
    """So much of the new values, and the rest of the old; where one is unknown, the other."""
    return [a if isnan(b) else b if isnan(a) else a + share * (b - a) for a, b in zip(old, new, strict=True)]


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
        self.record(start_s, seconds, load_kw, {"wind": wind_kw})

    def record(
        self,
        start_s: float,
        seconds: float,
        load_kw: float,
        sources_kw: Mapping[str, float],
        limited: Collection[str] = (),
        wind_speed_ms: float | None = None,
    ) -> None:
        """Record the load, and what each source could have made, over an interval.

        The sources named in `limited` were held back, so their power is only a lower bound.
        """
        means = {"wind_kw": 0.0, "load_kw": load_kw, "wind_speed_ms": nan if wind_speed_ms is None else wind_speed_ms}
        means |= {f"{name}_kw": kw for name, kw in sources_kw.items()} | {f"{name}_limited": 1.0 for name in limited}
        self.merge(Hour(start_s, seconds, **means))

    def merge(self, hour: Hour) -> None:
        """Add what was seen from `hour.start_s` for `hour.seconds`, in proportion to what is already known."""
        end_s = hour.start_s + hour.seconds
        key = round(self.hour_start_s(hour.start_s))
        while key < end_s:
            part = min(end_s, key + HOUR_S) - max(hour.start_s, key)
            if part > 0:
                old = self._hours.get(key)
                seen = part + (old.seconds if old else 0.0)
                self._hours[key] = Hour(key, seen, *(_blend(old[2:], hour[2:], part / seen) if old else hour[2:]))
            key += 3600
        # The first added go first, so a clock that jumps ahead cannot wipe the history.
        while len(self._hours) > self._capacity:
            del self._hours[next(iter(self._hours))]

    def before(self, now_s: float, count: int) -> Past:
        """The last whole hours."""
        last = round(self.hour_start_s(now_s)) - 3600
        starts = range(last - 3600 * (count - 1), last + 1, 3600)
        rows = [hour[2:] if (hour := self._hours.get(key)) else _UNSEEN for key in starts]
        starts_s = np.arange(starts.start, starts.stop, HOUR_S, dtype=float)
        means = np.fromiter(chain.from_iterable(rows), float).reshape(count, -1).T
        return Past(starts_s, starts_s + HOUR_S / 2, means)

    def recent(self, now_s: float, count: int) -> Past:
        """As `before`, but ending with the freshest half hour or so, even in the middle of an hour."""
        past = self.before(now_s, count)
        partial = self._hours.get(past.starts_s[-1] + HOUR_S)
        if partial is None:
            return past
        share = min(partial.seconds / _LATEST_S, 1.0)
        latest = _blend(past.means[:, -1].tolist(), partial[2:], share)
        middle_s = past.middles_s[-1] + share * (HOUR_S + min(partial.seconds, HOUR_S)) / 2
        shift = int(now_s - partial.start_s >= _LATEST_S)
        kept = slice(shift, count - 1 + shift)
        means = np.column_stack([past.means[:, kept], latest])
        return Past(past.starts_s + shift * HOUR_S, np.append(past.middles_s[kept], middle_s), means)
