"""Runs the strategies over the same data and sums each one up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from controller.config import InputError, Site
from controller.files.errors import suggest
from controller.forecast.prices import with_all_prices
from controller.model.calendar import iso
from controller.model.cost import DemandMeter
from controller.planning import Plan
from controller.series import SiteData
from sim.backtest.foresight import perfect_foresight
from sim.backtest.hindsight import Hindsight
from sim.backtest.loop import drive, idealised
from sim.backtest.policies import FORECASTING, POLICIES
from sim.recording import Run, without_battery

STRATEGIES = ("no-battery", "self-consumption", "network", "day-ahead", "windkeep", "perfect-foresight")
_EFFORT = {"windkeep": 20.0}


@dataclass(frozen=True)
class Backtest:
    runs: dict[str, Run]
    last_plan: Plan | None = None

    def summary(self, name: str) -> dict[str, Any]:
        """`captured` is the share of perfect foresight's saving; None if there is none to capture."""
        run, captured = self.runs[name], None
        if {"no-battery", "perfect-foresight"} <= self.runs.keys():
            bare, best = (self.runs[key].cost.total for key in ("no-battery", "perfect-foresight"))
            captured = (bare - run.cost.total) / (bare - best) if bare - best > 1e-9 else None
        return {
            "cost": run.cost.total,
            "captured": captured,
            "bill": run.cost.energy + run.cost.demand,
            "demand": run.cost.demand,
            "wear": run.cost.wear,
            "penalty": run.cost.penalty,
            "peak_kw": float(DemandMeter(run.site, run.data.edges_s).peaks_kw(run.grid_kw).max()),
            "cycles": float(np.maximum(-np.diff(run.soc), 0).sum()),
            "soh": None if name == "no-battery" else run.site.battery.soh - float(run.fade.sum()),
        }

    def as_dict(self) -> dict[str, Any]:
        run = next(iter(self.runs.values()))
        return {
            "start": iso(run.data.edges_s[0]),
            "end": iso(run.data.edges_s[-1]),
            "hours": float(run.data.hours.sum()),
            "currency": run.site.site.currency,
            "solver": run.site.planner.solver,
            "strategies": {name: self.summary(name) for name in self.runs},
        }


def run_backtest(
    site: Site,
    data: SiteData,
    strategies: Sequence[str] | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> Backtest:
    """Each strategy starts from SOC 0.5. `progress` is told the share done, and the strategy."""
    strategies = strategies or [name for name in STRATEGIES if name != "network" or site.control.network_file]
    if unknown := set(strategies) - set(STRATEGIES):
        raise InputError(f"there is no strategy {min(unknown)!r}; {suggest(min(unknown), STRATEGIES)}")
    site, priced = idealised(site, data), with_all_prices(site, data)
    runs, efforts = {}, np.array([_EFFORT.get(name, 1.0) for name in strategies])

    last_plan = None

    def tick(index: int, share: float) -> None:
        if progress:
            progress((efforts[:index].sum() + share * efforts[index]) / efforts.sum(), strategies[index])

    for index, name in enumerate(strategies):
        if name == "no-battery":
            runs[name] = without_battery(site, priced)
        elif name == "perfect-foresight":
            runs[name] = perfect_foresight(site, priced)
        else:
            cycle, hindsight = POLICIES[name](site), Hindsight(site, data) if name in FORECASTING else None
            runs[name] = drive(cycle, priced, hindsight, partial(tick, index))
            last_plan = cycle.replanner.plan or last_plan
        tick(index, 1.0)
    return Backtest(runs, last_plan)
