"""The strategies that run in closed loop, each as the live step with a rule. None of them can see the future."""

from collections.abc import Callable

from controller.config import InputError, Site
from controller.config.network import load_dispatch_network
from controller.control.accounting.ledger import local_date
from controller.control.state import State
from controller.control.strategies.dispatch import by_network, self_consume
from controller.control.types import Envelope, Request, Snapshot
from controller.forecast import Forecaster
from controller.planning import Plan, make_plan
from sim.backtest.loop import backtest_state


def self_consumption(site: Site) -> State:
    return backtest_state(site, lambda _envelope, snapshot: self_consume(snapshot))


def network(site: Site) -> State:
    """The site's trained dispatch network."""
    if site.control.network_file is None:
        raise InputError("the strategy network needs control.network_file")
    loaded = load_dispatch_network(site.control.network_file)
    return backtest_state(site, lambda _envelope, snapshot: by_network(loaded, snapshot))


def day_ahead(site: Site) -> State:
    """The paper's way: one plan a day for the expected supply and load, played back as fixed power."""
    state, forecaster = backtest_state(site), Forecaster(site.changed(planner={"horizon_hours": 24.0}))
    plan: Plan | None = None

    def rule(envelope: Envelope, snapshot: Snapshot) -> Request:
        nonlocal plan
        slot = plan.schedule.slot_at(snapshot.time_s) if plan else None
        if plan is None or slot is None:
            outlook = forecaster.outlook(snapshot.time_s, state.history, state.outside).expected()
            peak_kw = state.ledger.peak_kw(local_date(site, snapshot.time_s))
            # The exact solver, so that the comparison is of the method and not of its optimiser.
            worn = site.changed(planner={"solver": "dp"}, battery={"soh": envelope.battery.soh})
            plan, slot = make_plan(worn, outlook, snapshot.soc, peak_kw=peak_kw), 0
            state.schedule = plan.schedule
        return Request(float(plan.columns["battery_kw"][slot]), "auto", "Following the day's plan")

    state.rule = rule
    return state


POLICIES: dict[str, Callable[[Site], State]] = {
    "self-consumption": self_consumption,
    "diverter": self_consumption,  # with no plan, the flexible loads take the surplus
    "network": network,
    "day-ahead": day_ahead,
    "windkeep": backtest_state,
}
TIMED = ("no-battery", "self-consumption", "network", "day-ahead")  # these run the flexible loads on timers
FORECASTING = ("day-ahead", "windkeep")
