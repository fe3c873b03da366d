"""The strategies that run in closed loop. None of them can see the future."""

import numpy as np

from controller.config import InputError, Site
from controller.config.network import load_dispatch_network
from controller.control.dispatch import by_network, dispatch, self_consume
from controller.control.snapshot import Snapshot
from controller.forecast import Forecaster, History, Outlook, Outside
from controller.model.calendar import DAY_S, slot_start_s
from controller.planning import Plan, make_plan
from controller.series import Series, SiteData
from sim.backtest.loop import Policy

PUBLISHED_AHEAD_S = DAY_S


class Hindsight:
    """The only view of the data that a planner gets: the past, and what was published a day ahead."""

    def __init__(self, site: Site, data: SiteData) -> None:
        self._data, self._past_s = data, site.forecast.history_days * DAY_S
        self._history, self._forecaster, self._seen = (
            History(site.zone, site.forecast.history_days),
            Forecaster(site),
            0,
        )
        published = (data.buy, data.sell, data.wind_forecast_ms, data.load_forecast_kw)
        self._published = [None if x is None or np.isnan(x).all() else Series(data.edges_s, x) for x in published]

    def outlook(self, row: int) -> Outlook:
        data, now_s = self._data, self._data.edges_s.item(row)
        for past in range(self._seen, row):
            start_s, end_s = data.edges_s[past : past + 2].tolist()
            if data.skipped is None or not data.skipped[past]:
                self._history.add(start_s, end_s - start_s, data.wind_kw.item(past), data.load_kw.item(past))
        self._seen = row
        known = (
            series and series.between(now_s - self._past_s, now_s + PUBLISHED_AHEAD_S) for series in self._published
        )
        return self._forecaster.outlook(now_s, self._history, Outside(*known))


def self_consumption(_site: Site, _row: int, snapshot: Snapshot, _peak_kw: float) -> tuple[float, float]:
    return self_consume(snapshot).battery_kw, np.inf


class Windkeep:
    """The live controller's planner and dispatch."""

    def __init__(self, site: Site, data: SiteData) -> None:
        self._hindsight, self._planned_s = Hindsight(site, data), -np.inf
        self.plan: Plan | None = None

    def __call__(self, site: Site, row: int, snapshot: Snapshot, peak_kw: float) -> tuple[float, float]:
        due_s = slot_start_s(site.zone, snapshot.time_s, site.planner.replan_s)
        if self.plan is None or due_s != self._planned_s:
            self.plan = make_plan(site, self._hindsight.outlook(row), snapshot.soc, peak_kw=peak_kw)
            self._planned_s = due_s
        return dispatch(site, self.plan.schedule, snapshot).battery_kw, self.plan.schedule.peak.kw


class DayAhead:
    """The paper's way: one plan a day for the expected wind and load, played back as fixed power."""

    def __init__(self, site: Site, data: SiteData) -> None:
        self._hindsight = Hindsight(site.changed(planner={"horizon_hours": 24.0}), data)
        self._plan: Plan | None = None

    def __call__(self, site: Site, row: int, snapshot: Snapshot, peak_kw: float) -> tuple[float, float]:
        slot = self._plan.schedule.slot_at(snapshot.time_s) if self._plan else None
        if self._plan is None or slot is None:
            # The exact solver, so that the comparison is of the method and not of its optimiser.
            exact, outlook = site.changed(planner={"solver": "dp"}), self._hindsight.outlook(row).expected()
            self._plan, slot = make_plan(exact, outlook, snapshot.soc, peak_kw=peak_kw), 0
        return float(self._plan.columns["battery_kw"][slot]), self._plan.schedule.peak.kw


def network(site: Site, _data: SiteData) -> Policy:
    """The site's trained dispatch network."""
    if site.control.network_file is None:
        raise InputError("the strategy network needs control.network_file")
    loaded = load_dispatch_network(site.control.network_file)
    return lambda _site, _row, snapshot, _peak_kw: (by_network(loaded, snapshot).battery_kw, np.inf)
