"""The most power at each SOC, as a curve for the planner: the lowest of the site file's and of all the evidence."""

import math
from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise

import numpy as np

from controller.config.battery_care import BySoc
from controller.config.plant import Battery
from controller.control.estimation.limit_evidence import REPORT_BANDS, SHORT, SHORTFALL_BANDS, Reports, Shortfalls
from controller.control.types import Interval, Snapshot
from controller.model.taper import limit_kw

_END_BANDS = 2  # of a report: the last 4 % of the way
_BESIDE = 1e-9  # in SOC, to read one side of a step


class BmsLimitCurve:
    """For one way: charging or discharging."""

    def __init__(self, battery: Battery, charging: bool) -> None:
        self._battery, self._charging = battery, charging
        self._rated_kw = battery.max_charge_kw if charging else battery.max_discharge_kw
        self._configured = battery.charge_kw_by_soc if charging else battery.discharge_kw_by_soc
        self.reports, self.shortfalls = Reports(self._rated_kw, charging), Shortfalls(self._rated_kw, charging)
        self.learned: BySoc = ()  # from shortfalls; empty if they are nowhere well below the configured curve

    def review(self, now_s: float) -> None:
        self.shortfalls.forget_old(now_s)
        by_band_kw = self._filled(self.shortfalls.limits_kw(), SHORTFALL_BANDS)
        middles = (np.arange(SHORTFALL_BANDS) + 0.5) / SHORTFALL_BANDS
        configured_kw = limit_kw(self._battery, middles if self._charging else 1 - middles, self._charging)
        material = np.any(np.array(by_band_kw) < SHORT * configured_kw)
        self.learned = self._capped(self._configured, by_band_kw) if material else ()

    def curve(self, end_kw: float = math.inf) -> BySoc:
        """With no more than `end_kw` over the last few per cent of the way."""
        curve, reports = self.learned if self.learned and self._battery.learn else self._configured, self.reports
        if not reports.seen and reports.present_kw is None and end_kw >= self._rated_kw:
            return curve
        by_band_kw = self._filled(reports.limits_kw(), REPORT_BANDS)
        for start, most_kw in ((reports.present_from, reports.present_kw), (REPORT_BANDS - _END_BANDS, end_kw)):
            if most_kw is not None:
                by_band_kw[start:] = [min(kw, most_kw) for kw in by_band_kw[start:]]
        return self._capped(curve, by_band_kw)

    def _filled(self, limits_kw: Mapping[int, float], bands: int) -> list[float]:
        """A band with no evidence is like the one before it, since power does not come back towards the end."""
        by_band_kw, last_kw = [], self._rated_kw
        for band in range(bands):
            last_kw = limits_kw.get(band, last_kw)
            by_band_kw.append(last_kw)
        return by_band_kw

    def _capped(self, curve: BySoc, by_band_kw: list[float]) -> BySoc:
        if min(by_band_kw) >= self._rated_kw:
            return curve
        return _lower_of(curve, tuple(by_band_kw if self._charging else reversed(by_band_kw)))


class BmsLimitEstimator:
    """Hands the evidence to the curve of each way."""

    def __init__(self, battery: Battery) -> None:
        self.charge, self.discharge = BmsLimitCurve(battery, charging=True), BmsLimitCurve(battery, charging=False)
        self.by_key = {"charge_kw_by_soc": self.charge, "discharge_kw_by_soc": self.discharge}

    def see_reports(self, snapshot: Snapshot, elapsed_s: float) -> None:
        self.charge.reports.see(snapshot.max_charge_kw, snapshot.soc, snapshot.time_s, elapsed_s)
        self.discharge.reports.see(snapshot.max_discharge_kw, snapshot.soc, snapshot.time_s, elapsed_s)

    def see_shortfalls(self, interval: Interval, told_kw: float, follows_on: bool) -> None:
        for way in self.by_key.values():
            way.shortfalls.see(interval, told_kw, follows_on)

    def curves(self, top_charge_kw: float) -> dict[str, BySoc]:
        return {"charge_kw_by_soc": self.charge.curve(top_charge_kw), "discharge_kw_by_soc": self.discharge.curve()}


@lru_cache(maxsize=4)
def _lower_of(curve: BySoc, by_band_kw: tuple[float, ...]) -> BySoc:
    """Of a curve, which may be empty, and of steps over equal bands from SOC 0 to 1."""
    bands = len(by_band_kw)
    steps = (band / bands for band in range(1, bands) if by_band_kw[band] != by_band_kw[band - 1])
    socs, curve_kw = [soc for soc, _ in curve], [kw for _, kw in curve]
    pairs = []
    # Both are straight between these knots, so a line through the lower ends is above neither.
    for low, high in pairwise(sorted({0.0, 1.0, *steps, *socs})):
        band_kw = by_band_kw[min(int(bands * (low + high) / 2), bands - 1)]
        ends_kw = np.interp([low + _BESIDE, high - _BESIDE], socs, curve_kw).tolist() if curve else [band_kw] * 2
        pairs += [(soc, round(min(band_kw, kw), 6)) for soc, kw in zip((low, high), ends_kw, strict=True)]
    return tuple(dict.fromkeys(pairs))
