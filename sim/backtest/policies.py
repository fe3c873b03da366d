"""The strategies that run in closed loop, each as the live cycle with a rule. None of them can see the future."""

from collections.abc import Callable

from controller.config import InputError, Site
from controller.config.network import load_dispatch_network
from controller.control.accounting.ledger import local_date
from controller.control.allocation import loads
from controller.control.cycle import Cycle
from controller.control.strategies.dispatch import by_network, self_consume
from controller.control.types import Request, Snapshot
from controller.forecast import Forecaster
from controller.planning import Plan, make_plan
from sim.backtest.loop import backtest_cycle


def self_consumption(site: Site) -> Cycle:
    return backtest_cycle(site, lambda _site, snapshot: self_consume(snapshot))


def diverter(site: Site) -> Cycle:
    """Self-consumption, with each flexible load on a plain surplus diverter."""
    cycle = self_consumption(site)
    cycle.loads.rule = loads.diverter
    return cycle


def network(site: Site) -> Cycle:
    """The site's trained dispatch network."""
    if site.control.network_file is None:
        raise InputError("the strategy network needs control.network_file")
    loaded = load_dispatch_network(site.control.network_file)
    return backtest_cycle(site, lambda _site, snapshot: by_network(loaded, snapshot))


def day_ahead(site: Site) -> Cycle:
    """The paper's way: one plan a day for the expected supply and load, played back as fixed power."""
    cycle, forecaster = backtest_cycle(site), Forecaster(site.changed(planner={"horizon_hours": 24.0}))
    plan: Plan | None = None

    def rule(worn: Site, snapshot: Snapshot) -> Request:
        nonlocal plan
        slot = plan.schedule.slot_at(snapshot.time_s) if plan else None
        if plan is None or slot is None:
            outlook = forecaster.outlook(snapshot.time_s, cycle.history, cycle.outside).expected()
            peak_kw = cycle.ledger.peak_kw(local_date(site, snapshot.time_s))
            # The exact solver, so that the comparison is of the method and not of its optimiser.
            plan, slot = make_plan(worn.changed(planner={"solver": "dp"}), outlook, snapshot.soc, peak_kw=peak_kw), 0
            cycle.replanner.schedule = plan.schedule
        return Request(float(plan.columns["battery_kw"][slot]), "auto", "Following the day's plan")

    cycle.rule = rule
    return cycle


POLICIES: dict[str, Callable[[Site], Cycle]] = {
    "self-consumption": self_consumption,
    "diverter": diverter,
    "network": network,
    "day-ahead": day_ahead,
    "windkeep": backtest_cycle,
}
TIMED = ("no-battery", "self-consumption", "network", "day-ahead")  # these run the flexible loads on timers
FORECASTING = ("day-ahead", "windkeep")
