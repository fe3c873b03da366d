"""Two kinds of evidence of the most power that a BMS allows one way: what it reports, and what the battery does.

Each answers in `limits_kw`, by band of SOC. Those bands are counted from where the way starts: empty for charging,
full for discharging.
"""

import numpy as np

from controller.control.types import Interval
from controller.model.calendar import DAY_S, HOUR_S

STEP_SHARE = 0.05  # of the rating: a smaller change is not worth a new plan, and a smaller limit is a stop
SHORT = 0.85  # a power below this share of another falls short of it

REPORT_BANDS = 50
_RISE_S = 300.0
_REPORT_MEMORY_S = 7 * DAY_S
_TAPER_FROM = REPORT_BANDS // 2
_END_FROM = round(0.9 * REPORT_BANDS)

SHORTFALL_BANDS = 20  # wider, since a block has to fit into one
_BLOCK_S = 120.0  # long enough for a ramp or noise to pass
_LEAST_SHARE = 0.1  # of the rating: less is a battery that is off, and would strand a plan
_ERROR_SHARE = 0.04  # of the rating
_LEAST_DAYS = 3
_SHORTFALL_MEMORY_DAYS = 14  # a plan that keeps to a limit never tests it, so evidence lapses


class Reports:
    """The limit that the BMS reports, which is believed at once.

    Cold limits a battery at every SOC, and a taper only towards the end that it is heading for. So the present limit
    holds from here to that end, and for the other SOCs only in the first half of the way, where it cannot be a taper.
    """

    def __init__(self, rated_kw: float, charging: bool) -> None:
        self._rated_kw, self._step_kw, self._charging = rated_kw, STEP_SHARE * rated_kw, charging
        self.seen: dict[int, tuple[float, float]] = {}  # by band: the limit, and the hour in which it was last seen
        self.present_kw: float | None = None
        self.present_from = 0  # the first band in which `present_kw` holds
        self._higher_s, self._higher_kw = 0.0, np.inf

    def see(self, limit_kw: float, soc: float, now_s: float, elapsed_s: float) -> None:
        if limit_kw >= self._rated_kw and not self.seen and self.present_kw is None:
            return
        band = min(max(int(REPORT_BANDS * (soc if self._charging else 1 - soc)), 0), REPORT_BANDS - 1)
        self.seen = {at: seen for at, seen in self.seen.items() if abs(now_s - seen[1]) < _REPORT_MEMORY_S}
        if limit_kw < self._step_kw and band >= _END_FROM:
            self.present_kw = None  # it is only full, or empty
            return
        self.present_kw = present_kw = self._steadied(min(max(limit_kw, 0.0), self._rated_kw), elapsed_s)
        self.present_from = band if band >= _TAPER_FROM else 0
        # A stop is not remembered: no plan would go there again to find it lifted.
        if present_kw >= self._step_kw:
            self._forget_what_has_lifted(present_kw - self._step_kw, band)
            self.seen[band] = present_kw, now_s // HOUR_S * HOUR_S

    def limits_kw(self) -> dict[int, float]:
        return {band: kw for band, (kw, _) in self.seen.items()}

    def _steadied(self, limit_kw: float, elapsed_s: float) -> float:
        """A fall counts at once, and a rise once it has lasted."""
        held_kw = self.present_kw
        if held_kw is None or limit_kw < held_kw - self._step_kw:
            held_kw = limit_kw
        if limit_kw > held_kw + self._step_kw or held_kw < limit_kw == self._rated_kw:
            self._higher_s, self._higher_kw = self._higher_s + elapsed_s, min(self._higher_kw, limit_kw)
            if self._higher_s < _RISE_S:
                return held_kw
            held_kw = self._higher_kw
        self._higher_s, self._higher_kw = 0.0, np.inf
        return held_kw

    def _forget_what_has_lifted(self, below_kw: float, band: int) -> None:
        """A lower limit at an easier SOC was no taper, so it has gone from every SOC at which it was seen."""
        # A taper's own step may lie within a band or beside it.
        easier = band if band < _TAPER_FROM else band - 2
        for gone_kw in {kw for at, (kw, _) in self.seen.items() if at <= easier and kw < below_kw}:
            self.seen = {at: seen for at, seen in self.seen.items() if abs(seen[0] - gone_kw) > self._step_kw}


class Shortfalls:
    """What the battery took, or gave, when told more. It counts once it has come on several days, alike."""

    def __init__(self, rated_kw: float, charging: bool) -> None:
        self._rated_kw, self._charging = rated_kw, charging
        self.seen: dict[int, dict[int, float]] = {}  # by band from empty and by day, the most kW of a shortfall
        self._band, self._seconds, self._told_kws, self._took_kws = -1, 0.0, 0.0, 0.0

    def see(self, interval: Interval, told_kw: float, follows_on: bool) -> None:
        sign, seconds = -1 if self._charging else 1, interval.seconds
        band = min(int(interval.soc * SHORTFALL_BANDS), SHORTFALL_BANDS - 1) if sign * told_kw > 0 else -1
        if band != self._band or not follows_on or self._seconds >= _BLOCK_S:
            if self._band >= 0 and self._seconds >= _BLOCK_S:
                self._judge_block(int(interval.start_s // DAY_S))
            self._band, self._seconds, self._told_kws, self._took_kws = band, 0.0, 0.0, 0.0
        self._seconds += seconds
        self._told_kws += sign * told_kw * seconds
        self._took_kws += sign * interval.battery_kw * seconds

    def forget_old(self, now_s: float) -> None:
        today = now_s // DAY_S
        for band, days in self.seen.items():
            self.seen[band] = {day: kw for day, kw in days.items() if 0 <= today - day < _SHORTFALL_MEMORY_DAYS}

    def limits_kw(self) -> dict[int, float]:
        found, step_kw = {}, STEP_SHARE * self._rated_kw
        for band, days in self.seen.items():
            kws = np.array([*days.values()])
            if len(kws) >= _LEAST_DAYS and kws.std(ddof=1) / np.sqrt(len(kws)) < _ERROR_SHARE * self._rated_kw:
                found[band if self._charging else SHORTFALL_BANDS - 1 - band] = round(kws.mean() / step_kw) * step_kw
        return found

    def _judge_block(self, day: int) -> None:
        told_kw, took_kw = self._told_kws / self._seconds, self._took_kws / self._seconds
        least_kw = _LEAST_SHARE * self._rated_kw
        if least_kw <= took_kw < min(SHORT * told_kw, told_kw - least_kw):
            days = self.seen.setdefault(self._band, {})
            days[day] = max(days.get(day, 0.0), round(took_kw, 3))
        elif self._band in self.seen:  # more power belies an earlier shortfall
            self.seen[self._band] = {on: kw for on, kw in self.seen[self._band].items() if kw > SHORT * took_kw}
