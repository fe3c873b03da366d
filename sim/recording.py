"""A simulated plant's true flows, and the bill that they come to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.config import Site
from controller.control.dispatch import self_consume
from controller.control.guard import Setpoint, guard
from controller.control.snapshot import Snapshot
from controller.forecast import Outside
from controller.forecast.prices import complete_prices
from controller.model import ageing, grid
from controller.model.arrays import Array
from controller.model.calendar import HOUR_S
from controller.model.cost import Cost, bill
from controller.series import SiteData
from sim.plant import Flow, Plant
from sim.surroundings import Surroundings


@dataclass(frozen=True, eq=False)
class Run:
    """How one strategy fared over some data. `soc` has one more value, for the start."""

    site: Site
    data: SiteData  # with every price filled in
    battery_kw: Array
    curtail_kw: Array
    soc: Array
    fade: Array

    @property
    def grid_kw(self) -> Array:
        return self.data.load_kw - self.data.wind_kw + self.curtail_kw - self.battery_kw

    def rows(self, start: int, stop: int) -> "Run":
        battery_kw, curtail_kw, fade = (values[start:stop] for values in (self.battery_kw, self.curtail_kw, self.fade))
        return Run(self.site, self.data.rows(start, stop), battery_kw, curtail_kw, self.soc[start : stop + 1], fade)

    @cached_property
    def cost(self) -> Cost:
        return bill(self.site, self.data.edges_s, self.grid_kw, self.data.buy, self.data.sell, self.fade)


def without_battery(site: Site, data: SiteData) -> Run:
    """The same site with no battery. It still curtails where that pays."""
    curtail_kw = grid.best_curtailment_kw(site, data.load_kw - data.wind_kw, data.wind_kw, data.buy, data.sell)
    return Run(site, data, np.zeros(len(data)), curtail_kw, np.zeros(len(data) + 1), np.zeros(len(data)))


class Recorder:
    """Sums a plant's flows into one row for each `step_s`."""

    def __init__(self, plant: Plant, step_s: float = 60.0) -> None:
        self._site, self._start_s, self._step_s, self._soc = plant.site, plant.time_s, step_s, plant.battery.soc
        self._rows: list[list[float]] = []
        plant.listeners.append(self._add)

    def _add(self, flow: Flow) -> None:
        if flow.start_s + 1e-3 >= self._start_s + len(self._rows) * self._step_s:
            self._rows.append([0.0] * 6)
        row = self._rows[-1]
        for column, value in enumerate((1.0, flow.available_kw, flow.wind_kw, flow.load_kw, flow.battery_kw)):
            row[column] += value * flow.seconds
        row[5] = flow.soc

    def run(self, outside: Outside) -> Run:
        rows = np.array(self._rows).T
        available_kw, wind_kw, load_kw, battery_kw = rows[1:5] / rows[0]
        edges_s, soc = self._start_s + np.append(0.0, rows[0].cumsum()), np.append(self._soc, rows[5])
        data = SiteData(
            edges_s, available_kw, load_kw, *complete_prices(self._site, edges_s, outside.buy, outside.sell)
        )
        fade = ageing.fade(self._site.battery, soc[:-1], soc[1:], rows[0] / HOUR_S)
        return Run(self._site, data, battery_kw, available_kw - wind_kw, soc, fade)


def self_consuming(site: Site, surroundings: Surroundings, like: Run, outside: Outside) -> Run:
    """The same plant over the same time as `like`, under the plain self-consumption rule."""
    start_s, end_s = like.data.edges_s[[0, -1]]
    plant, setpoint = Plant(site, surroundings, start_s), Setpoint()
    recorder = Recorder(plant)
    while plant.time_s < end_s - 1e-3:
        seen = plant.sensors()
        snapshot = Snapshot(plant.time_s, seen["soc"], seen["wind_kw"], seen["load_kw"])
        setpoint = guard(site, snapshot, self_consume(snapshot).battery_kw, setpoint)
        plant.command(setpoint.battery_kw)
        plant.advance(min(plant.time_s + site.control.period_s, end_s))
    run = recorder.run(outside)
    data = run.data
    curtail_kw = grid.best_curtailment_kw(site, run.grid_kw, data.wind_kw, data.buy, data.sell)
    return Run(site, data, run.battery_kw, curtail_kw, run.soc, run.fade)
