"""Power by SOC: what the battery really took, or gave, when it was told more."""

import numpy as np

from controller.config.battery_care import BySoc
from controller.config.plant import Battery
from controller.control.types import Interval
from controller.model.calendar import DAY_S
from controller.model.taper import limit_kw

BANDS = 20
_BLOCK_S = 120.0  # long enough for a ramp or noise to pass
_SHORT = 0.85  # of what it was told
_LEAST_SHARE = 0.1  # of the rating: less is a battery that is off, and would strand a plan
_ERROR_SHARE = 0.04  # of the rating
_LEAST_DAYS = 3
# A plan that keeps to a ceiling never tests it, so evidence lapses.
_KEPT_DAYS = 14


class Ceilings:
    """For one direction. A shortfall counts once it has come on several days, alike, and nothing has belied it."""

    def __init__(self, battery: Battery, charging: bool) -> None:
        self._battery, self._charging = battery, charging
        self._rated_kw = battery.max_charge_kw if charging else battery.max_discharge_kw
        self.seen: dict[int, dict[int, float]] = {}  # by band of SOC and by day, the most kW of a shortfall
        self._band, self._seconds, self._told_kws, self._took_kws = -1, 0.0, 0.0, 0.0

    def add(self, interval: Interval, told_kw: float, follows_on: bool) -> None:
        sign, seconds = -1 if self._charging else 1, interval.seconds
        band = min(int(interval.soc * BANDS), BANDS - 1) if sign * told_kw > 0 else -1
        if band != self._band or not follows_on or self._seconds >= _BLOCK_S:
            if self._band >= 0 and self._seconds >= _BLOCK_S:
                self._judge(int(interval.start_s // DAY_S))
            self._band, self._seconds, self._told_kws, self._took_kws = band, 0.0, 0.0, 0.0
        self._seconds += seconds
        self._told_kws += sign * told_kw * seconds
        self._took_kws += sign * interval.battery_kw * seconds

    def _judge(self, day: int) -> None:
        told_kw, took_kw = self._told_kws / self._seconds, self._took_kws / self._seconds
        least_kw = _LEAST_SHARE * self._rated_kw
        if least_kw <= took_kw < min(_SHORT * told_kw, told_kw - least_kw):
            days = self.seen.setdefault(self._band, {})
            days[day] = max(days.get(day, 0.0), round(took_kw, 3))
        elif self._band in self.seen:
            self.seen[self._band] = {on: kw for on, kw in self.seen[self._band].items() if kw > _SHORT * took_kw}

    def curve(self, now_s: float) -> BySoc:
        """Nowhere above the configured limit, and empty if it is nowhere well below it."""
        today, step_kw = int(now_s // DAY_S), _LEAST_SHARE * self._rated_kw / 2
        middles, found_kw = (np.arange(BANDS) + 0.5) / BANDS, np.full(BANDS, self._rated_kw)
        for band, days in self.seen.items():
            self.seen[band] = days = {on: kw for on, kw in days.items() if 0 <= today - on < _KEPT_DAYS}
            kws = np.array([*days.values()])
            if len(kws) >= _LEAST_DAYS and kws.std(ddof=1) / np.sqrt(len(kws)) < _ERROR_SHARE * self._rated_kw:
                found_kw[band] = round(kws.mean() / step_kw) * step_kw
        if not (found_kw < _SHORT * limit_kw(self._battery, middles, self._charging)).any():
            return ()
        # Power does not come back towards full, or towards empty, where the battery is seldom seen.
        onwards_kw = found_kw if self._charging else found_kw[::-1]
        last = np.flatnonzero(onwards_kw < self._rated_kw)[-1]
        onwards_kw[last:] = onwards_kw[last]
        configured = self._battery.charge_kw_by_soc if self._charging else self._battery.discharge_kw_by_soc
        added = [(soc, limit_kw(self._battery, soc, self._charging)) for soc in set(middles) - set(dict(configured))]
        points = sorted([*configured, *added], key=lambda point: point[0])
        return tuple((float(soc), round(float(min(kw, np.interp(soc, middles, found_kw))), 3)) for soc, kw in points)
