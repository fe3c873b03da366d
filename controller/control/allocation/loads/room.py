"""The room that the rest of the site is likely to leave for the flexible loads in the days ahead."""

import math
from collections.abc import Sequence

import numpy as np

from controller.config import Site
from controller.control.allocation.loads.agenda import AHEAD_S
from controller.control.allocation.loads.shortfall import Means
from controller.control.types import Envelope, Snapshot
from controller.model.calendar import DAY_S, HOUR_S
from controller.model.hours import cut_s, grain_s
from controller.model.limits import TemporaryLimit, slot_limits
from controller.planning import Plan

_BUSY_MEMORY_S = 7 * DAY_S


class Room:
    def __init__(self, site: Site) -> None:
        self.means = Means()
        self.busy_kw = site.forecast.mean_load_kw or 0.0  # the site's other load in its busiest recent hour
        # Both are that load's mean over about an hour. One starts from the site file's, so that a kettle at the start
        # is no busy hour, and the other from what is measured, so that a shortfall is told at once.
        self._hourly_kw, self._usual_kw, self._seen_s = self.busy_kw, 0.0, 0.0
        self._forecast_supply_kw = 0.0
        self._day_s, self._limit_kw, self._spans = math.nan, math.inf, list[TemporaryLimit]()

    def see_load(self, base_kw: float, elapsed_s: float) -> None:
        self._hourly_kw += (base_kw - self._hourly_kw) * min(elapsed_s / HOUR_S, 1.0)
        self.busy_kw = max(self._hourly_kw, self.busy_kw * math.exp(-elapsed_s / _BUSY_MEMORY_S))
        self._seen_s = min(self._seen_s + elapsed_s, HOUR_S)
        self._usual_kw += (base_kw - self._usual_kw) * (elapsed_s / self._seen_s if elapsed_s < self._seen_s else 1.0)

    def see_plan(self, plan: Plan) -> None:
        """Take the mean supply that it expects until the first deadline."""
        outlook, due_s = plan.problem.outlook, min((need.end_s for need in plan.problem.needs or ()), default=math.inf)
        slots = slice(max(int(outlook.edges_s.searchsorted(due_s)), 1))
        self._forecast_supply_kw = float(
            np.average(outlook.expected().supply_kw[slots, 0], weights=outlook.hours[slots])
        )

    def update(self, envelope: Envelope, snapshot: Snapshot, operator_limits: Sequence[TemporaryLimit]) -> None:
        if (day_s := snapshot.time_s // DAY_S * DAY_S) != self._day_s:
            self._limit_kw, self._spans = _own_import_limits(envelope.site, day_s, day_s + DAY_S + AHEAD_S)
            self._day_s = day_s
        battery = envelope.battery
        stored_kwh, full_kwh = envelope.stored_kwh(snapshot.soc), envelope.stored_kwh(battery.soc_max)
        capacity_kwh = max(full_kwh, stored_kwh) if battery.charge_from_grid else stored_kwh
        supply_kw = max(snapshot.steady_supply_kw or snapshot.supply_kw, self._forecast_supply_kw)
        self.means = Means(
            limit_kw=self._limit_kw,
            spans=[*self._spans, *operator_limits],
            net_kw=self._usual_kw - supply_kw,
            battery_kw=min(battery.max_discharge_kw, snapshot.max_discharge_kw) if capacity_kwh else 0.0,
            stored_kwh=stored_kwh,
            capacity_kwh=capacity_kwh,
        )


def _own_import_limits(site: Site, start_s: float, end_s: float) -> tuple[float, list[TemporaryLimit]]:
    """The loosest import limit that the site has in this time, and the spans in which it has a tighter one."""
    edges_s = cut_s(np.array([start_s, end_s]), grain_s(site.grid.periods))
    import_kw = slot_limits(site, edges_s).import_kw
    firsts = np.flatnonzero(np.r_[True, import_kw[1:] != import_kw[:-1]])
    spans = zip(
        edges_s[firsts].tolist(), [*edges_s[firsts[1:]].tolist(), end_s], import_kw[firsts].tolist(), strict=True
    )
    loosest_kw = float(import_kw.max())
    return loosest_kw, [TemporaryLimit(*span) for span in spans if span[2] < loosest_kw]
