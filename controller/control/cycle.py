"""One cycle's decision: from fresh readings to a guarded setpoint, and the books that follow."""

from dataclasses import replace

import numpy as np

from controller.config import Site
from controller.config.network import Network
from controller.control import curtailment
from controller.control.alarms import Alarms
from controller.control.dispatch import EMPTY, FULL, Request, by_network, dispatch, self_consume
from controller.control.guard import Setpoint, Stop, guard, safe_setpoint
from controller.control.latch import Latch
from controller.control.ledger import Ledger, local_date
from controller.control.override import Overrides, battery_limits, overriding
from controller.control.replanner import Replanner
from controller.control.snapshot import Snapshot, freeze, with_derived
from controller.control.watch import ClockWatch, Watch
from controller.control.wiring.watch import WiringWatch
from controller.forecast import History, Outside
from controller.forecast.prices import complete_prices
from controller.model.grid import curtailment_can_pay

_STEADY_WIND_S = 900.0
_AT_A_LIMIT = {"lowest SOC": EMPTY, "highest SOC": FULL}


class Cycle:
    """Holds what is remembered from one cycle to the next."""

    def __init__(self, site: Site, alarms: Alarms, dry_run: bool) -> None:
        self.site, self.alarms, self._dry_run = site, alarms, dry_run
        self._configured, self.overrides = site, Overrides()
        self.watch, self.clock_watch = Watch(site), ClockWatch()
        self.latch, self._wiring = Latch(), WiringWatch(site)
        self.ledger = Ledger(site.battery.soh)
        self.history = History(site.zone, site.forecast.history_days)
        self.outside = Outside()
        self.network: Network | None = None  # dispatches in place of the schedule
        self.replanner = Replanner(site, alarms)
        self.setpoint = Setpoint()
        self.prices = (site.tariff.buy, site.tariff.sell)
        self._priced_for: object = None
        self._available_kw = 0.0
        self._steady_kw: float | None = None

    def decide(self, now_s: float, elapsed_s: float, values: dict[str, float], lacking: dict[str, str]) -> Request:
        """Set `setpoint`, and return the request behind it."""
        self.overrides.update(now_s, elapsed_s)
        self._refresh(now_s, values.get("soh"))
        site, previous = self.site, self.setpoint
        self.alarms.set("clock", self.clock_watch.doubt(now_s, elapsed_s))
        in_force = Setpoint(safe=True) if self._dry_run else previous
        self.alarms.set(
            "follow", self.watch.disobedience(site, with_derived(values).get("battery_kw"), in_force, elapsed_s)
        )
        snapshot = freeze(now_s, *self.watch.screen(site, values, lacking, in_force, elapsed_s), self.watch.soc_drift)
        if not self.latch.cause and not self._dry_run:
            fault = self._wiring.contradiction(values, lacking, previous, self.watch.battery_still, elapsed_s)
            if fault:
                self.latch.trip(fault)
                self._wiring = WiringWatch(self._configured)
        cause = self.latch.cause
        self.alarms.set("wiring", cause and f"Released until `windkeep reset`, as {cause}")
        if cause:
            return self.fall_back(f"released until `windkeep reset`, as {cause}", "wiring")
        if self.watch.outage:
            return self.fall_back("the grid is down", "outage")
        if isinstance(snapshot, str):
            return self.fall_back(snapshot)
        snapshot = replace(snapshot, steady_wind_kw=self._watch_wind(snapshot, elapsed_s, values.get("wind_speed_ms")))
        request = self._request(snapshot)
        if (trial_kw := self._wiring.trial_kw) is not None:
            request = Request(trial_kw, request.mode, "Trying the battery at another power, to check the wiring")
        setpoint = guard(
            site, snapshot if trial_kw is None else replace(snapshot, fed_back=False), request.battery_kw, previous
        )
        self.setpoint = replace(setpoint, wind_limit_kw=self._wind_limit_kw(snapshot))
        try:
            self._keep_books(snapshot, elapsed_s)
        except Exception as error:
            self.alarms.set("books", f"Bookkeeping failed: {error!r}")
        if setpoint.limited_by in _AT_A_LIMIT and setpoint.battery_kw == 0:
            asked = f"Resting, as the {setpoint.limited_by} allowed is reached"
            return request._replace(reason=asked if self.overrides.active else _AT_A_LIMIT[setpoint.limited_by])
        if request.battery_kw and not setpoint.battery_kw and not setpoint.limited_by:
            return request._replace(reason="Resting, as there is too little power to move")
        if setpoint.limited_by and abs(setpoint.battery_kw) < 0.9 * abs(request.battery_kw):
            return request._replace(reason=f"{request.reason}; held back by the {setpoint.limited_by}")
        return request

    def learn(self, outside: Outside) -> None:
        """Take new prices or forecasts; the next cycle replans with them."""
        self.outside = outside

    def fall_back(self, cause: str, stop: Stop = "doubt") -> Request:
        self.setpoint = safe_setpoint(self.site, self.setpoint, "wiring" if self.latch.cause else stop)
        return Request(0.0, "safe", f"Safe state: {cause}")

    def _request(self, snapshot: Snapshot) -> Request:
        override = self.overrides.active
        if override and (request := overriding(self.site, override, snapshot)):
            return request
        if "clock" in self.alarms.active:
            return self_consume(snapshot, "Following wind and load, as the clock cannot be trusted")
        request = (
            by_network(self.network, snapshot)
            if self.network
            else dispatch(self.site, self.replanner.schedule, snapshot)
        )
        return request._replace(mode="reserve") if override else request

    def _wind_limit_kw(self, snapshot: Snapshot) -> float:
        if not curtailment_can_pay(self.site, *self.prices):
            return self.site.turbine.peak_kw
        windy, schedule = curtailment.in_full_wind(self.site, snapshot), self.replanner.schedule
        peak_kw = schedule.peak.kw if schedule else np.inf
        return curtailment.wind_limit_kw(self.site, windy, self._request(windy), self.setpoint, self.prices, peak_kw)

    def _refresh(self, now_s: float, measured_soh: float | None) -> None:
        """Bring the prices, the battery's health and its SOC limits up to date."""
        minute_s = now_s // 60 * 60
        if self._priced_for != (minute_s, self.outside):
            self._priced_for = (minute_s, self.outside)
            buy, sell = complete_prices(
                self.site, np.array([minute_s, minute_s + 60]), self.outside.buy, self.outside.sell
            )
            self.prices = (float(buy[0]), float(sell[0]))
        if measured_soh is not None:
            self.ledger.soh = min(measured_soh, 1.0)
        battery, soh = self.site.battery, self.ledger.soh
        limits = battery_limits(self._configured, self.overrides.active)
        moved = abs(soh - battery.soh) > 1e-5 or (soh <= battery.soh_min) != battery.worn_out
        if moved or any(getattr(battery, key) != value for key, value in limits.items()):
            self.site = self.site.changed(battery={"soh": soh, **limits})
        self.alarms.set(
            "soh", "The battery has reached soh_min, so it is no longer cycled" if soh <= battery.soh_min else None
        )

    def _watch_wind(self, snapshot: Snapshot, elapsed_s: float, speed_ms: float | None) -> float:
        """Track the wind that is available, and return it with the gusts smoothed out."""
        now_kw = self._available_kw = curtailment.available_wind_kw(
            self.site, snapshot.wind_kw, speed_ms, self.setpoint.wind_limit_kw, self._available_kw
        )
        before_kw = now_kw if self._steady_kw is None else self._steady_kw
        self._steady_kw = before_kw + (now_kw - before_kw) * min(elapsed_s / _STEADY_WIND_S, 1.0)
        return self._steady_kw

    def _keep_books(self, snapshot: Snapshot, elapsed_s: float) -> None:
        site, now_s = self.site, snapshot.time_s
        if "clock" in self.alarms.active:
            return
        # The first cycle has no time behind it, but its readings are the forecast's only anchor.
        self.history.add(now_s - elapsed_s, elapsed_s or 1e-3, self._available_kw, snapshot.load_kw)
        if elapsed_s:
            self.ledger.book(site, snapshot, elapsed_s, self._available_kw, self.prices)
        peak_kw = self.ledger.peak_kw(local_date(site, now_s))
        if not self.network:
            self.replanner.update(site, now_s, snapshot.soc, peak_kw, self.history, self.outside)
