"""Looking after the battery: the periodic full charge."""

import math
from typing import Any

from controller.config import Site
from controller.config.base import NonNegative, Section
from controller.control.alarms import Alarms
from controller.control.strategies.balancing import GENTLE_PER_H, Balancing
from controller.control.types import Request, Snapshot, Window

_DESCENT_STEPS = 50  # in which the planner's ceiling follows the SOC down, over its whole range


class _Kept(Section):
    last_s: float | None = None
    by_s: float | None = None
    full_soc: float | None = None
    held_s: NonNegative = 0.0
    topping_s: NonNegative | None = None


def refilling(site: Site, snapshot: Snapshot, request: Request, planned_soc: float | None) -> Request:
    """Only a plan made from within the reserve knows when to buy it back, so until there is one nothing is bought."""
    battery = site.battery
    if battery.refill == "now" or not battery.soc_min + site.control.soc_margin <= snapshot.soc < battery.soc_floor:
        return request
    surplus_kw = min(snapshot.net_kw, 0.0)
    if request.battery_kw >= surplus_kw or battery.soc_min <= (planned_soc or -1.0) < battery.soc_floor:
        return request
    reason = "Refilling the reserve from the surplus" if surplus_kw else "Waiting to refill the reserve for less"
    return Request(surplus_kw, request.mode, reason, Window(0.0, -battery.max_charge_kw, 0.0))


class Care:
    def __init__(self, site: Site, alarms: Alarms) -> None:
        self.full_by_s: float | None = None  # while a balancing charge is due: the planner finds the cheapest time
        self.soc_max: float | None = None  # in place of the site's, while it is
        self.balancing, self._alarms = Balancing(), alarms
        self._elapsed_s, self._descent_soc = 0.0, 1.0

    def begin(self, site: Site, now_s: float, elapsed_s: float, overridden: bool) -> None:
        """Find whether a balancing charge is due. It waits for an override to end."""
        self._elapsed_s, balancing = elapsed_s, self.balancing
        wanted = balancing.is_due(site, now_s) and not site.battery.worn_out and "clock" not in self._alarms.active
        self.full_by_s, self.soc_max = (balancing.by_s, 1.0) if wanted and not overridden else (None, None)
        self._alarms.set("balancing", balancing.overdue(now_s) if wanted else None)

    def see(self, site: Site, snapshot: Snapshot, told_kw: float) -> None:
        if "clock" in self._alarms.active:
            return
        self.balancing.see(site, snapshot, told_kw, self._elapsed_s)
        reached = math.ceil(snapshot.soc * _DESCENT_STEPS) / _DESCENT_STEPS
        self._descent_soc = 1.0 if self.soc_max else min(self._descent_soc, reached)

    def request(self, site: Site, snapshot: Snapshot, peak_kw: float = math.inf) -> Request | None:
        """What balancing asks in place of the schedule, without importing more than `peak_kw`."""
        return self.balancing.request(site, snapshot, peak_kw) if self.soc_max else None

    def for_guard(self, site: Site, snapshot: Snapshot) -> Site:
        top_soc = self.balancing.top_soc(snapshot)
        return site.changed(battery={"soc_max": top_soc}) if self.soc_max and top_soc > self.soc_max else site

    def top_charge_kw(self, site: Site) -> float:
        return GENTLE_PER_H * site.battery.capacity_kwh if self.soc_max else math.inf

    def for_planner(self, site: Site) -> Site:
        # What a balancing charge left above soc_max is worth as much as the rest, and need not be got rid of.
        above = site.battery.balance_every_days and self._descent_soc > site.battery.soc_max
        return site.changed(battery={"soc_max": self._descent_soc}) if above else site

    def state(self) -> dict[str, Any]:
        return {key: getattr(self.balancing, key) for key in _Kept.model_fields}

    def restore(self, state: dict[str, Any]) -> None:
        """Raises `ValueError`, and changes nothing, if `state` is mangled."""
        kept, balancing = _Kept.model_validate(state), self.balancing
        balancing.last_s, balancing.by_s, balancing.topping_s = kept.last_s, kept.by_s, kept.topping_s
        balancing.full_soc, balancing.held_s = kept.full_soc, kept.held_s
        self._descent_soc = 1.0
