"""The cycle, for the live controller and the backtest alike.

readings -> screen -> snapshot -> loads -> decide -> obey -> guard -> curtail -> setpoint
                                    ^        ^                                      |
                                    +---- schedule <- planner <- books and history -+
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

from controller.config import Site
from controller.control.accounting.ledger import Ledger
from controller.control.accounting.prices import PricesNow
from controller.control.alarms import Alarms
from controller.control.allocation import curtailment
from controller.control.allocation.loads import Loads, Scene
from controller.control.allocation.loads.beside import held_peak_kw, sparing
from controller.control.care import Care, refilling
from controller.control.constraints.guard import guard, safe_setpoint
from controller.control.constraints.obey import at_any_price, bounds_kw, narrowed, obeying
from controller.control.constraints.operator_limits import NO_CAPS, Limits
from controller.control.constraints.standing import as_it_stands
from controller.control.estimation.battery import BatteryEstimator
from controller.control.measurement.snapshot import Measurements, with_derived
from controller.control.measurement.supply import Supply
from controller.control.measurement.validator import Fault, InputValidator
from controller.control.replanner import BackgroundReplanner, Replanner, Situation
from controller.control.strategies.choose import Rule, decide, explained
from controller.control.strategies.dispatch import dispatch
from controller.control.strategies.override import Overrides
from controller.control.types import Interval, Request, Setpoint, Snapshot, Stop, Window
from controller.forecast import History, Outside
from controller.model.grid import curtailment_can_pay, limit_steps
from controller.model.limits import limits_at


class Cycle:
    """`decide` makes a setpoint. Afterwards `record` and `replan` observe what came of it."""

    def __init__(self, site: Site, alarms: Alarms, dry_run: bool, replanner: Replanner | None = None) -> None:
        self.site, self._configured, self.alarms = site, site, alarms
        self.screen, self._supply, self.overrides = InputValidator(site, alarms, dry_run), Supply(), Overrides()
        self.limits = Limits(site, alarms)
        self.loads = Loads(site, alarms)
        self._own = site  # as it stands, but without the grid operator's limit, which `site` has
        self.latch, self.clock_watch = self.screen.latch, self.screen.clock_watch
        self.ledger, self.history = Ledger(site.battery.soh), History(site.zone, site.forecast.history_days)
        self.care, self.learning = Care(site, alarms), BatteryEstimator(site.battery, "soh" in site.points)
        self.replanner = replanner or BackgroundReplanner(site, alarms)
        self.rule: Rule | None = None  # dispatches in place of the schedule
        self.price_at: Callable[[float, Outside], tuple[float, float]] = PricesNow(site)
        self.outside, self.prices = Outside(), (site.tariff.buy, site.tariff.sell)
        self.setpoint = Setpoint()
        # What an inverter that follows its own meter was last given, which may lag behind the setpoint.
        self.in_force: Window | None = None
        self._snapshot: Snapshot | None = None
        self._elapsed_s = 0.0

    def decide(
        self, now_s: float, elapsed_s: float, values: Mapping[str, float], lacking: Mapping[str, str]
    ) -> Request:
        """Set `setpoint`, and return the request behind it."""
        self.limits.inputs.read(values, lacking, elapsed_s)
        known = with_derived(self.site.powers, values)
        grid_kw = known.get("grid_kw")
        flexible_kw = self.loads.read(values, grid_kw, elapsed_s) if self.site.loads else 0.0
        self.begin(now_s, elapsed_s, values.get("soh"))
        self.limits.watch(grid_kw, elapsed_s)
        seen = Measurements(now_s, elapsed_s, values, known, lacking, flexible_kw)
        snapshot = self.screen(self.site, seen, self._told(known))
        if isinstance(snapshot, Fault):
            return self.fall_back(*snapshot)
        limits_kw, speed_ms = self.setpoint.limits_kw, values.get("wind_speed_ms")
        return self.command(self._supply.track(self.site, snapshot, limits_kw, speed_ms, elapsed_s))

    def begin(self, now_s: float, elapsed_s: float, measured_soh: float | None = None) -> None:
        """Bring the override, the prices, and the grid's and the battery's limits up to date."""
        self.limits.update(now_s, elapsed_s, self.clock_watch.latest_s)
        # At once, so that the safe state has the limit even if what follows fails.
        self.site = narrowed(self._own, self.limits.caps)
        self.overrides.update(now_s, elapsed_s)
        if self.site.loads and not self.clock_watch.is_unset(now_s):
            self.loads.begin(now_s, elapsed_s)
        self.prices = self.price_at(now_s, self.outside)
        self.ledger.soh = self.learning.health(self.ledger.soh, measured_soh, self.ledger.total.fade)
        for key, message in self.learning.alarms.items():
            self.alarms.set(key, message)
        override, self._elapsed_s = self.overrides.active, elapsed_s
        self.care.begin(self._own, now_s, elapsed_s, override is not None)
        self._own = as_it_stands(self._configured, self._own, self.ledger.soh, override, self.care.soc_max)
        self.site = narrowed(self._own, self.limits.caps)
        worn_out = self.site.battery.worn_out
        self.alarms.set("soh", "The battery has reached soh_min, so it is no longer cycled" if worn_out else None)

    def command(self, snapshot: Snapshot) -> Request:
        self._snapshot = snapshot
        self.care.see(self.site, snapshot, self.setpoint.battery_kw)
        if "clock" not in self.alarms.active:
            self.learning.see_limits(snapshot, self._elapsed_s)
        if self.site.tariff.netting_minutes:
            snapshot = replace(snapshot, netted_kwh=self.ledger.metered(self.site, snapshot.time_s).netted_kwh)
        if self.limits.moved:
            # One step cannot build up an echo, and a new limit must not wait for the calming.
            snapshot = replace(snapshot, fed_back=False)
        loads_kw: Mapping[str, float] = {}
        if self.site.loads:
            loads_kw, snapshot = self._with_loads(snapshot)
        request = self._request(snapshot, self.loads.dump_kw)
        if (trial_kw := self.screen.trial_kw) is not None:
            request = Request(trial_kw, request.mode, "Trying the battery at another power, to check the wiring")
            snapshot = replace(snapshot, fed_back=False)
        site = self.care.for_guard(self.site, snapshot)
        setpoint = guard(site, snapshot, request.battery_kw, self.setpoint, request.window)
        if trial_kw is None and self._override_breaks_limit(snapshot, setpoint):
            site = as_it_stands(self._configured, self.site, self.ledger.soh, None)
            request = obeying(site, self.limits.caps, snapshot, request._replace(battery_kw=0.0, window=None))
            setpoint = guard(site, snapshot, request.battery_kw, self.setpoint, request.window)
        urgent = trial_kw is not None or request.mode not in ("auto", "reserve") or self.limits.caps != NO_CAPS
        self.setpoint = replace(setpoint, limits_kw=self._limits_kw(snapshot), urgent=urgent, loads_kw=loads_kw)
        return explained(request, setpoint, self.overrides.active is not None)

    def fall_back(self, cause: str, stop: Stop = "doubt") -> Request:
        self._snapshot = None
        self.setpoint = safe_setpoint(self.site, self.setpoint, "wiring" if self.latch.cause else stop)
        if self.site.loads:
            self.setpoint = replace(self.setpoint, loads_kw=self.loads.safe_kw(self.site, stop == "outage"))
        return Request(0.0, "safe", f"Safe state: {cause}")

    def observe(self, elapsed_s: float) -> None:
        """Take the last snapshot to have held since the one before."""
        if (seen := self._snapshot) is None or "clock" in self.alarms.active:
            return
        supply = self._supply
        flows = (seen.load_kw, seen.battery_kw, seen.sources_kw, supply.available_kw, supply.limited)
        self.record(Interval(seen.time_s - elapsed_s, elapsed_s, seen.soc, *flows, supply.hub_speed_ms))
        self.replan(seen.time_s, seen.soc)

    def record(self, interval: Interval) -> None:
        # The first cycle has no time behind it, but its readings are the forecast's only anchor.
        span = interval.start_s, interval.seconds or 1e-3
        # Our own switching is no habit of the site's.
        load_kw = self.loads.record(interval.load_kw, interval.seconds) if self.site.loads else interval.load_kw
        self.history.record(*span, load_kw, interval.available_kw, interval.limited, interval.hub_speed_ms)
        if interval.seconds:
            self.ledger.book(self._configured, interval, self.prices, self._own.battery, self.limits.caps.export_kw)
            self.learning.see(interval, self.setpoint.battery_kw)

    def replan(self, now_s: float, soc: float) -> None:
        if self.rule is None:
            metered = self.ledger.metered(self.site, now_s)
            site, known = self.care.for_planner(self._own), self.limits.known
            battery = self.learning.for_planner(site.battery, self.care.top_charge_kw(site))
            site = site if battery is site.battery else site.model_copy(update={"battery": battery})
            situation = Situation(site, now_s, soc, metered, self.history, self.outside, known, self.care.full_by_s)
            if site.loads:
                situation = situation._replace(needs=self.loads.needs(), asked=self.loads.asked)
            self.replanner.update(situation)

    def learn(self, outside: Outside) -> None:
        """Take new prices or forecasts; the next cycle replans with them."""
        self.outside = outside

    def _told(self, known: Mapping[str, float]) -> Setpoint:
        """The setpoint, with the power that the battery should have been giving while these were read."""
        if self.in_force is None or self.setpoint.safe or not {"grid_kw", "battery_kw"} <= known.keys():
            return self.setpoint
        return replace(self.setpoint, battery_kw=self.in_force.power_kw(known["grid_kw"] + known["battery_kw"]))

    def _request(self, snapshot: Snapshot, dump_kw: float = 0.0) -> Request:
        request = decide(self.site, snapshot, self._automatic, self.overrides.active, "clock" not in self.alarms.active)
        request = obeying(self.site, self.limits.caps, snapshot, request)
        if dump_kw:
            return sparing(request, self._request(replace(snapshot, load_kw=snapshot.load_kw - dump_kw)).battery_kw)
        return request

    def _with_loads(self, snapshot: Snapshot) -> tuple[Mapping[str, float], Snapshot]:
        """The loads' powers, and the snapshot as it will be with them, for the battery to answer in the same cycle."""
        if self.clock_watch.is_unset(snapshot.time_s):
            return self.loads.safe_kw(self.site, outage=False), snapshot
        site, trial_kw = self.care.for_guard(self.site, snapshot), self.screen.trial_kw

        @cache
        def battery_kw(load_kw: float, dump_kw: float) -> float:
            if "follow" in self.alarms.active:
                return snapshot.battery_kw
            seen = replace(snapshot, load_kw=load_kw, fed_back=False)
            wanted_kw = self._request(seen, dump_kw).battery_kw
            wanted_kw = wanted_kw if trial_kw is None else min(wanted_kw, trial_kw)
            # Where it will settle, with no ramp on the way.
            return guard(site, seen, wanted_kw, replace(self.setpoint, battery_kw=wanted_kw)).battery_kw

        supply, plan = self._supply, None if self.rule else self.replanner.plan
        held = [name for name in supply.limited if name in self.setpoint.limits_kw]
        hidden_kw = sum(supply.available_kw[name] - snapshot.sources_kw[name] for name in held) if held else None
        peak_kw = held_peak_kw(plan, snapshot.time_s)
        scene = Scene(
            self.site, snapshot.supply_kw, self.prices[1], battery_kw, peak_kw, hidden_kw, trial_kw is not None
        )
        loads_kw, load_kw = self.loads.command(scene, snapshot.load_kw, plan, self.limits.known)
        return loads_kw, replace(snapshot, load_kw=load_kw)

    def _override_breaks_limit(self, snapshot: Snapshot, setpoint: Setpoint) -> bool:
        """Whether an SOC limit, which an override may have narrowed, keeps the battery from holding the limit."""
        if self.overrides.active is None or self.limits.caps == NO_CAPS:
            return False
        low_kw, high_kw = bounds_kw(self.site, self.limits.caps, snapshot)
        if setpoint.limited_by == "lowest SOC":
            return setpoint.battery_kw < low_kw
        return setpoint.limited_by == "highest SOC" and setpoint.battery_kw > high_kw

    def _automatic(self, site: Site, snapshot: Snapshot) -> Request:
        if request := self.care.request(site, snapshot, self._peak_kw):
            return request
        if self.rule:
            return self.rule(site, snapshot)
        plan, request = self.replanner.plan, dispatch(site, self.replanner.schedule, snapshot)
        # A reserve that the owner asks for in an override is wanted at once.
        if self.overrides.active:
            return request
        return refilling(site, snapshot, request, plan.problem.soc if plan else None)

    @property
    def _peak_kw(self) -> float:
        schedule = self.replanner.schedule
        return schedule.peak.kw if schedule else math.inf

    def _limits_kw(self, snapshot: Snapshot) -> dict[str, float]:
        site = self.site if self.limits.caps == NO_CAPS else at_any_price(self.site, self.prices)
        if not curtailment_can_pay(
            site, *self.prices, limit_steps(site, limits_at(site, snapshot.time_s), *self.prices)
        ):
            return {}
        wanted_kw = self._request(curtailment.at_full_power(site, snapshot)).battery_kw
        return curtailment.limits_kw(site, snapshot, wanted_kw, self.setpoint, self.prices, self._peak_kw)
