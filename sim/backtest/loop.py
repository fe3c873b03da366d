"""The closed loop: the live controller's step against a plant, once for each row of data."""

from collections.abc import Callable

import numpy as np

from controller.config import Site
from controller.control.accounting.account import record
from controller.control.state import Rule, State
from controller.control.step import step
from controller.control.types import Interval
from controller.forecast import Outside
from controller.model.calendar import slot_start_s
from controller.runtime.replanner import Replanner
from controller.series import SiteData
from sim.backtest.appliance import IdealAppliance
from sim.backtest.hindsight import Hindsight
from sim.backtest.plant import RowPlant
from sim.backtest.timer import without_loads
from sim.recording import Run

START_SOC = 0.5
_TICK_ROWS = 48


def idealised(site: Site, data: SiteData) -> Site:
    """The site with exact sensors and an instant inverter, controlled once for each row."""
    step_s = float(np.median(np.diff(data.edges_s)))
    control = {"period_s": step_s, "response_s": 0.0, "deadband_kw": 0.0, "soc_hysteresis": 0.0, "soc_margin": 0.0}
    planner = {"step_minutes": max(site.planner.step_minutes, step_s / 60)}
    return site.changed(control=control, planner=planner).model_copy(update={"devices": {}})


def backtest_state(site: Site, rule: Rule | None = None) -> State:
    """Without a rule, the controller follows its schedule."""
    return State(site, rule=rule, appliance=IdealAppliance)


def closed_loop(site: Site, data: SiteData, rule: Rule, soc: float = START_SOC) -> Run:
    """A rule that needs no forecast. `data` must have every price, and any flexible loads in its load."""
    return drive(backtest_state(without_loads(site), rule), data, None, soc=soc)


def drive(
    state: State,
    data: SiteData,
    hindsight: Hindsight | None,
    tick: Callable[[float], None] | None = None,
    soc: float = START_SOC,
) -> Run:
    """Exact readings need no validation; all else is as live. `tick` is told the share done, now and then."""
    site, plant, replanner = state.site, RowPlant(state.site, data, soc), Replanner(state.site)
    outside, told_s = Outside(), -np.inf
    interval: Interval | None = None
    for row, now_s in enumerate(data.edges_s[:-1].tolist()):
        if not plant.start(row):
            continue
        if hindsight and (due_s := slot_start_s(site.zone, now_s, site.planner.replan_s)) != told_s:
            outside, told_s = hindsight.outside(now_s), due_s
        decision = step(state, plant.inputs(state.setpoint, interval, outside), replanner.plan_now)
        if state.books_failure:
            raise state.books_failure
        interval = plant.run(state.envelope.battery, decision.setpoint)
        if tick and row % _TICK_ROWS == 0:
            tick(row / len(data))
    if interval:
        record(state, interval)
    return plant.result()
