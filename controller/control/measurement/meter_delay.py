"""Lines a late meter up with the battery and the sources, by a delay that it measures.

Where the load is derived, load = grid + battery + supply. Readings of different moments put an echo of each change of
the battery into that load, and following the echo makes the battery swing. So for each candidate delay d,

    load_d(t) = grid(t) + battery(t - d) + supply(t - d')

and the right one is that whose load is smoothest, since the true load knows nothing of the battery. The supply's delay
d' is found in the same way. A battery that follows the supply hides each delay behind the other, so one delay for both
is tried too. The flexible loads do move with the battery, so in the scores they count as less supply. The load is then
late, but true; the supply is still used as it is now.
"""

import math
from collections import deque

import numpy as np

from controller.model.arrays import Array

LONGEST_S = 36.0
_STEP_S = 0.5
_OVERDUE = 1.5  # times the meter's time between readings
_MEMORY_S = 900.0
_CLEAR_WIN = 0.1  # of the battery's rating: how much less a delay's load must have wandered
# A battery that follows its own meter does move with the load, so there a delay can fit a little by chance.
# So can one delay for two readings, and that would explain a reversed meter away.
_CLEAR_LEAD = 0.4
_FOLLOW = 0.75  # the share of a change of load taken each second, which damps what echo is left
_NOISE, _FOLLOW_NOISE = 0.015, 0.2  # a change below this share of the rating is mostly noise, and is taken slowly


class _Delay:
    """Scores each candidate by how far its load has wandered lately."""

    def __init__(self, delays_s: Array) -> None:
        self.index, self._scores_kw = 0, np.zeros(len(delays_s) + 1)

    @property
    def wander_kw(self) -> Array:
        return self._scores_kw[:-1]

    def adopt(self, other: "_Delay") -> None:
        self.index, self._scores_kw = other.index, other._scores_kw.copy()

    def score(
        self, rest_kw: float, now_kw: Array, before_kw: Array, keep: float, margin_kw: float, lead: float
    ) -> None:
        """The load changed by `rest_kw`, plus this reading's change from `before_kw` to `now_kw` at each delay.

        The last score is for none at all. Any delay but 0 must beat that by the share `lead`.
        """
        # Changes well below the margin are noise, which would favour the delays that average it.
        wander_kw = np.maximum(np.abs(rest_kw + np.append(now_kw - before_kw, 0.0)) - margin_kw / 4, 0.0)
        self._scores_kw = keep * self._scores_kw + wander_kw
        # A long delay has not yet been charged for the latest changes, which must not make it look better.
        wander_kw = self.wander_kw + np.abs(now_kw - now_kw[0])
        best = int(wander_kw.argmin())
        # A reversed meter fits no delay, and must not be explained away by one.
        without_kw = (1 - lead) * self._scores_kw[-1] if best else math.inf
        if wander_kw[best] < min(self._scores_kw[self.index], without_kw) - margin_kw:
            self.index = best


class MeterDelay:
    def __init__(self, rated_kw: float, period_s: float) -> None:
        self._margin_kw, self._delays_s = _CLEAR_WIN * rated_kw, np.arange(0, LONGEST_S + 0.01, _STEP_S)
        # At a fast period, no more than a few readings are kept for each step of delay.
        self._spacing_s = min(period_s, _STEP_S) / 2
        self._period_s, self._update_s = period_s, LONGEST_S / 2  # the shortest time yet seen between two readings
        self._noise_kw = _NOISE * rated_kw
        self._past: deque[tuple[float, float, float, float]] = deque()
        self._battery, self._supply, self._both = (_Delay(self._delays_s) for _ in range(3))
        self._now_s = self._scored_s = self._load_kw = self._aligned_kw = 0.0
        self._last: tuple[float, Array, Array] | None = None  # grid, battery by delay, supply by delay

    @property
    def delay_s(self) -> float | None:
        """Once it is known: the battery has moved, and delays two seconds either way fit clearly worse."""
        wander_kw, index, reach = self._battery.wander_kw, self._battery.index, round(2 / _STEP_S)
        others = np.append(wander_kw[: max(index - reach + 1, 0)], wander_kw[index + reach :])
        return float(self._delays_s[index]) if others.min() > wander_kw[index] + self._margin_kw else None

    @property
    def battery_then_kw(self) -> float | None:
        """The battery's power at the moment that the meter is showing. None unless the meter has been found late."""
        return self._last[1].item(self._battery.index) if self._last and self._battery.index else None

    def interrupt(self) -> None:
        self._past.clear()
        self._last = None

    def load_kw(
        self,
        grid_kw: float,
        battery_kw: float,
        supply_kw: float,
        elapsed_s: float,
        follows: bool = False,
        flexible_kw: float = 0.0,
    ) -> float:
        """`follows`: the inverter is following its own meter."""
        self._now_s += elapsed_s
        past = self._past
        if len(past) > 1 and self._now_s - past[-2][0] < self._spacing_s:
            past.pop()
        past.append((self._now_s, battery_kw, supply_kw, flexible_kw))
        while len(past) > 2 and past[1][0] < self._now_s - LONGEST_S:
            past.popleft()
        # A slow meter repeats itself between readings, and that says nothing new of the load. But one that has had the
        # time for a new reading is truly still, as when an inverter holds it at 0 while the load moves.
        changed, still_s = self._last is None or grid_kw != self._last[0], self._now_s - self._scored_s
        if changed or still_s > _OVERDUE * self._update_s:
            times_s, *powers_kw = np.array(past).T
            batteries_kw, supplies_kw, flexibles_kw = (
                np.interp(self._now_s - self._delays_s, times_s, kw) for kw in powers_kw
            )
            scored = grid_kw, batteries_kw, supplies_kw - flexibles_kw
            if changed and self._last is not None:
                self._score(scored, self._last, follows)
                self._update_s = min(self._update_s, max(still_s, self._period_s))
            self._aligned_kw = grid_kw + batteries_kw.item(self._battery.index) + supplies_kw.item(self._supply.index)
            self._load_kw = self._aligned_kw if self._last is None else self._load_kw
            if changed:
                self._last, self._scored_s = scored, self._now_s
        change_kw = self._aligned_kw - self._load_kw
        follow = _FOLLOW if abs(change_kw) > self._noise_kw else _FOLLOW_NOISE
        self._load_kw += (1 - (1 - follow) ** max(elapsed_s, 0.1)) * change_kw
        return float(self._load_kw)

    def _score(self, now: tuple[float, Array, Array], before: tuple[float, Array, Array], follows: bool) -> None:
        keep = float(np.exp((self._scored_s - self._now_s) / _MEMORY_S))
        margin_kw, lead = self._margin_kw / 4, _CLEAR_LEAD * follows
        grid_kw, batteries_kw, supplies_kw = now[0] - before[0], now[1] - before[1], now[2] - before[2]
        battery_kw, supply_kw = batteries_kw.item(self._battery.index), supplies_kw.item(self._supply.index)
        self._battery.score(grid_kw + supply_kw, now[1], before[1], keep, margin_kw, lead)
        self._supply.score(grid_kw + battery_kw, now[2], before[2], keep, margin_kw, 0.0)
        self._both.score(grid_kw, now[1] + now[2], before[1] + before[2], keep, margin_kw, _CLEAR_LEAD)
        if self._both.wander_kw[self._both.index] < self._battery.wander_kw[self._battery.index] - self._margin_kw:
            self._battery.adopt(self._both)
            self._supply.adopt(self._both)
