"""The closed loop: the live controller's guard and models, one step for each row of data."""

from collections.abc import Callable

import numpy as np

from controller.config import Site
from controller.control.guard import Setpoint, guard
from controller.control.ledger import PeakMeter
from controller.control.snapshot import Snapshot
from controller.model import ageing, grid
from controller.model.battery import soc_after
from controller.model.calendar import local_time
from controller.series import SiteData
from sim.recording import Run

START_SOC = 0.5

# From the site as worn so far, the row, what is measured in it, and the month's peak: the power
# wanted, and the import that curtailment must not push the grid above.
Policy = Callable[[Site, int, Snapshot, float], tuple[float, float]]


def idealised(site: Site, data: SiteData) -> Site:
    """The site with exact sensors and an instant inverter, controlled once for each row."""
    step_s = float(np.median(np.diff(data.edges_s)))
    control = {"period_s": step_s, "response_s": 0.0, "deadband_kw": 0.0, "soc_hysteresis": 0.0, "soc_margin": 0.0}
    planner = {"step_minutes": max(site.planner.step_minutes, step_s / 60)}
    return site.changed(control=control, planner=planner).model_copy(update={"devices": {}})


def closed_loop(
    site: Site, data: SiteData, policy: Policy, tick: Callable[[float], None] | None = None, soc: float = START_SOC
) -> Run:
    """`data` must have every price. `tick` is told the share done, now and then."""
    battery_kw, curtail_kw, fade = np.zeros((3, len(data)))
    socs = np.full(len(data) + 1, soc)
    worn, setpoint, meter = site, Setpoint(), PeakMeter()
    months = local_time(site.zone, data.edges_s[:-1]).month.astype(str)
    rows = np.column_stack([data.edges_s[:-1], data.hours, data.wind_kw, data.load_kw, data.buy, data.sell])
    for row, values in enumerate(rows):
        if data.skipped is not None and data.skipped[row]:
            socs[row + 1] = socs[row]
            continue
        time_s, hours, wind_kw, load_kw, buy, sell = values.tolist()
        snapshot = Snapshot(time_s, socs.item(row), wind_kw, load_kw)
        wanted_kw, most_kw = policy(worn, row, snapshot, meter.kw if meter.month == months[row] else 0.0)
        setpoint = guard(worn, snapshot, wanted_kw, setpoint)
        battery_kw[row], residual_kw = setpoint.battery_kw, snapshot.net_kw - setpoint.battery_kw
        curtail_kw[row] = grid.best_curtailment_kw(worn, residual_kw, wind_kw, buy, sell, most_kw)
        meter.add(months[row], time_s, 3600 * hours, residual_kw + curtail_kw.item(row))
        socs[row + 1] = soc_after(worn.battery, snapshot.soc, setpoint.battery_kw, hours)
        fade[row] = ageing.fade(worn.battery, snapshot.soc, socs.item(row + 1), hours)
        if fade[row]:
            worn = worn.changed(battery={"soh": max(worn.battery.soh - fade.item(row), 0.01)})
        if tick and row % 48 == 0:
            tick(row / len(data))
    return Run(site, data, battery_kw, curtail_kw, socs, fade)
