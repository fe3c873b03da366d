"""The closed loop: the live controller's cycle against a plant, one step for each row of data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.config import Site
from controller.control.alarms import Alarms
from controller.control.cycle import Cycle
from controller.control.replanner import Replanner
from controller.control.strategies.choose import Rule
from controller.control.types import Interval, Snapshot
from controller.model.calendar import slot_start_s
from controller.series import SiteData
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


def backtest_cycle(site: Site, rule: Rule | None = None) -> Cycle:
    """The live cycle, planning at once and logging nothing. Without a rule it follows its schedule."""
    alarms = Alarms(quiet=True)
    cycle = Cycle(site, alarms, dry_run=False, replanner=Replanner(site, alarms))
    cycle.rule = rule
    return cycle


def closed_loop(site: Site, data: SiteData, rule: Rule, soc: float = START_SOC) -> Run:
    """A rule that needs no forecast. `data` must have every price, and any flexible loads in its load."""
    return drive(backtest_cycle(without_loads(site), rule), data, None, soc=soc)


def drive(
    cycle: Cycle,
    data: SiteData,
    hindsight: Hindsight | None,
    tick: Callable[[float], None] | None = None,
    soc: float = START_SOC,
) -> Run:
    """Exact readings need no screening; all else is as live. `tick` is told the share done, now and then."""
    site, plant, told_s = cycle.site, RowPlant(cycle.site, data, soc), -np.inf
    cycle.price_at = lambda _now_s, _outside: plant.prices
    for row, now_s in enumerate(data.edges_s[:-1].tolist()):
        if not plant.start(row):
            continue
        if hindsight and (due_s := slot_start_s(site.zone, now_s, site.planner.replan_s)) != told_s:
            told_s = due_s
            cycle.learn(hindsight.outside(now_s))
        cycle.begin(now_s, plant.seconds)
        cycle.replan(now_s, plant.soc)
        cycle.command(_snapshot(cycle.site, plant, now_s, cycle.setpoint.battery_kw))
        interval: Interval = plant.run(cycle.site, cycle.setpoint)
        cycle.record(interval)
        if tick and row % _TICK_ROWS == 0:
            tick(row / len(data))
    return plant.result()


def _snapshot(site: Site, plant: RowPlant, now_s: float, battery_kw: float) -> Snapshot:
    load_kw = plant.load_kw + sum(plant.taking_kw.values())
    snapshot = Snapshot(now_s, plant.soc, 0.0, load_kw, battery_kw).with_sources(site, plant.available_kw)
    return replace(snapshot, steady_supply_kw=sum(plant.available_kw.values()))
