"""Tells a turbine that has stopped from one that is becalmed.

Each hour of a standstill is some evidence of a fault. Once that adds up to 1, the whole standstill is an outage.
"""

import numpy as np

from controller.config.sources import Turbine
from controller.forecast.history import Past
from controller.model.arrays import Array, Mask
from controller.model.turbine import speed_for_power_ms

_RUNNING_SHARE = 0.005  # of the peak; any less is a standstill
_GOOD_WIND_SHARE = 0.15  # of the peak, by the power curve
_STORM_SHARE = 0.8  # of the cut-out speed; above it, gusts stop a healthy turbine
# Hours of standstill in good wind that make an outage, by what says that the wind is good.
_ANEMOMETER_H = 2
_FORECAST_H = 8
# With neither, a standstill must be so many times as long as nine in ten of the site's own.
_TIMES_USUAL = 3.0
_LEAST_BLIND_H = 36.0
_NEW_SITE_BLIND_H = 72.0
_NEW_SITE_H = 14 * 24


class Standstills:
    def __init__(self, turbine: Turbine, past: Past, forecast_ms: Array) -> None:
        self._turbine, self._starts_s = turbine, past.starts_s
        self._running = running = self._is_running(past)
        curve_ms = speed_for_power_ms(turbine, np.array([_GOOD_WIND_SHARE * turbine.peak_kw])).item()
        # A sheltered turbine needs more than its curve says, so good wind is also wind in which it has often run.
        self._good_measured_ms = max(curve_ms, _quantile(past["wind_speed_ms"][running], 0.25))
        self._good_forecast_ms = max(curve_ms, _quantile(forecast_ms[running], 0.5))
        seen = ~np.isnan(past["wind_kw"])
        ended_h = np.bincount(np.cumsum(running), seen & ~running)[:-1]
        least_h = _LEAST_BLIND_H if np.count_nonzero(seen) >= _NEW_SITE_H else _NEW_SITE_BLIND_H
        # A few standstills say nothing of what is usual, and may be outages themselves.
        usual_h = _quantile(ended_h[ended_h > 0].astype(float), 0.9) if np.count_nonzero(ended_h) >= 10 else 0.0
        self._blind_h = max(least_h, _TIMES_USUAL * usual_h)
        self._evidence = self._weigh(past, forecast_ms, running)
        self.past_outages = _outages(running, self._evidence)

    def outages(self, recent: Past, forecast_ms: Array) -> Mask:
        """Which of the recent hours belong to an outage, which may have begun long before them."""
        running, earlier = self._is_running(recent), np.searchsorted(self._starts_s, recent.starts_s[0])
        if running.all():
            return ~running
        evidence = np.append(self._evidence[:earlier], self._weigh(recent, forecast_ms, running))
        return _outages(np.append(self._running[:earlier], running), evidence)[earlier:]

    def _is_running(self, past: Past) -> Mask:
        return past["wind_kw"] > _RUNNING_SHARE * self._turbine.peak_kw

    def _weigh(self, past: Past, forecast_ms: Array, running: Mask) -> Array:
        measured_ms, storm_ms = past["wind_speed_ms"], _STORM_SHARE * self._turbine.cut_out_ms
        measured = ((measured_ms >= self._good_measured_ms) & (measured_ms < storm_ms)) / _ANEMOMETER_H
        forecast = ((forecast_ms >= self._good_forecast_ms) & (forecast_ms < storm_ms)) / _FORECAST_H
        unmeasured = np.where(np.isnan(forecast_ms), 1 / self._blind_h, forecast)
        # An hour that was not seen, or in which the turbine was told to hold back, says nothing.
        counts = ~running & (past["wind_limited"] < 0.5) & (self._turbine.peak_kw > 0)
        return np.where(np.isnan(measured_ms), unmeasured, measured) * counts


def _quantile(values: Array, rank: float) -> float:
    known = np.sort(values[~np.isnan(values)])
    return float(known[int(rank * len(known))]) if len(known) else 0.0


def _outages(running: Mask, evidence: Array) -> Mask:
    standstill = np.cumsum(running)  # the hours of one standstill share a number
    outage: Mask = ~running & (np.bincount(standstill, evidence)[standstill] > 1 - 1e-9)
    return outage
