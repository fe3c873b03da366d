"""The backtest's plant: it holds one power through each row of data, exactly as the cost model has it."""

import math
from dataclasses import replace

import numpy as np

from controller.config import Site
from controller.config.plant import Battery
from controller.control.inputs import Exact, Inputs
from controller.control.types import Interval, Setpoint, Snapshot
from controller.forecast import Outside
from controller.model import ageing
from controller.model.battery import soc_after
from controller.model.calendar import HOUR_S
from controller.model.rainflow import Rainflow
from controller.series import SiteData
from sim.backtest.timer import with_loads
from sim.recording import Run


class RowPlant:
    def __init__(self, site: Site, data: SiteData, soc: float) -> None:
        self._site, self._data, self._sources_kw, self.soc = site, data, data.sources_kw, soc
        self._battery_kw, self._curtail_kw, self._fade = np.zeros((3, len(data)))
        self._socs = np.full(len(data) + 1, soc)
        self._cycles = Rainflow()
        self._loads_kw = {name: np.zeros(len(data)) for name in site.loads}
        self.taking_kw = dict.fromkeys(site.loads, 0.0)  # what each flexible load was last set to

    def start(self, row: int) -> bool:
        """Show this row's conditions. False for a row in a gap, where nothing happens."""
        data, self._row = self._data, row
        self._socs[row + 1] = self.soc
        self.seconds, self.load_kw = data.edges_s.item(row + 1) - data.edges_s.item(row), data.load_kw.item(row)
        self.available_kw = {name: kw.item(row) for name, kw in self._sources_kw.items()}
        self.prices = data.buy.item(row), data.sell.item(row)
        return data.skipped is None or not data.skipped[row]

    def inputs(self, previous: Setpoint, interval: Interval | None, outside: Outside) -> Inputs:
        """For the step at this row's start. `interval` is the row that was played before it."""
        now_s, load_kw = self._data.edges_s.item(self._row), self.load_kw + sum(self.taking_kw.values())
        snapshot = Snapshot(now_s, self.soc, 0.0, load_kw, previous.battery_kw)
        snapshot = snapshot.with_sources(self._site, self.available_kw)
        exact = Exact(replace(snapshot, steady_supply_kw=sum(self.available_kw.values())), interval)
        return Inputs(now_s, interval.seconds if interval else 0.0, self.seconds, exact, self.prices, outside)

    def run(self, battery: Battery, setpoint: Setpoint) -> Interval:
        """Play the row out, with the battery at its present health."""
        row, hours, soc, battery_kw = self._row, self.seconds / HOUR_S, self.soc, setpoint.battery_kw
        made_kw, sources = {}, self._site.sources
        for name, kw in self.available_kw.items():
            passed_kw = (sources[name].shared_inverter_kw or math.inf) - battery_kw
            limit_kw = setpoint.source_limits_kw.get(name, math.inf)
            made_kw[name] = min(kw, passed_kw, limit_kw)
        self.soc = self._socs[row + 1] = float(soc_after(battery, soc, battery_kw, hours))
        self._battery_kw[row] = battery_kw
        self._curtail_kw[row] = sum(self.available_kw.values()) - sum(made_kw.values())
        self._fade[row] = ageing.fade_next(battery, self._cycles, soc, self.soc, hours)
        start_s = self._data.edges_s.item(row)
        metered_kw = battery_kw or 0.0 - self._site.battery.standby_kw
        for name, taken_kw in self._loads_kw.items():
            taken_kw[row] = self.taking_kw[name] = min(
                setpoint.loads_kw.get(name, 0.0), self._site.loads[name].power_kw
            )
        load_kw = self.load_kw + sum(self.taking_kw.values())
        return Interval(start_s, self.seconds, soc, load_kw, metered_kw, made_kw, self.available_kw)

    def result(self) -> Run:
        flows = self._battery_kw, self._curtail_kw, self._socs, self._fade, self._site.battery.standby_kw
        return Run(self._site, with_loads(self._data, self._loads_kw), *flows, self._loads_kw)
