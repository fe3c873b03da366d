"""What each flexible load got in each of its windows, from the power that flowed and never from the controller."""

from typing import Any, NamedTuple

import numpy as np

from controller.config import Site
from controller.model.arrays import Array
from controller.model.calendar import HOUR_S, iso
from controller.model.loads import Need, fresh_needs
from controller.report.energy import by_hour_kwh
from controller.series import SiteData
from sim.recording import Run

_MET_WITHIN = 1e-3  # of the need


class Served(NamedTuple):
    need: Need
    kwh: float
    whole: bool  # the data has all of the window, so it can be judged

    @property
    def short_kwh(self) -> float:
        return self.need.kwh - self.kwh if self.kwh < self.need.kwh * (1 - _MET_WITHIN) else 0.0


def needs_of(site: Site, data: SiteData, name: str) -> list[Need]:
    return [need for need in fresh_needs(site, *data.edges_s[[0, -1]].tolist()) if need.load == name]


def overlap(edges_s: Array, start_s: float, end_s: float) -> tuple[slice, Array]:
    """The rows that touch this time, and the hours that each has in it."""
    first = max(int(edges_s.searchsorted(start_s, side="right")) - 1, 0)
    own_s = edges_s[first : int(edges_s.searchsorted(end_s)) + 1]
    return slice(first, first + len(own_s) - 1), np.diff(np.clip(own_s, start_s, end_s)) / HOUR_S


def served(site: Site, data: SiteData, name: str, power_kw: Array) -> list[Served]:
    """A row's energy counts for a window as far as the load could take it while that was open, and only once."""
    left_kwh, windows = power_kw * data.hours, []
    for need in needs_of(site, data, name):
        rows, open_h = overlap(data.edges_s, need.start_s, need.end_s)
        so_far_kwh = np.minimum(np.minimum(left_kwh[rows], site.loads[name].power_kw * open_h).cumsum(), need.kwh)
        left_kwh[rows] -= np.diff(so_far_kwh, prepend=0.0)
        inside = data.edges_s[0] <= need.start_s and need.end_s <= data.edges_s[-1]
        whole = inside and (data.skipped is None or not data.skipped[rows].any())
        windows.append(Served(need, float(so_far_kwh[-1]), bool(whole)))
    return windows


def credit(site: Site, data: SiteData, name: str, power_kw: Array) -> float:
    """Energy outside a window, or beyond what the load can take in one, is worth nothing."""
    value = site.loads[name].value_per_kwh
    return value * sum(window.kwh for window in served(site, data, name, power_kw)) if value else 0.0


def net_cost(run: Run) -> float:
    """The bill, wear and penalty, less the worth of what the loads got."""
    return run.cost.total - sum(credit(run.site, run.data, name, kw) for name, kw in run.loads_kw.items())


def short_kwh(run: Run) -> float:
    return sum((account(run, name)["short_kwh"] for name in run.loads_kw), 0.0)


def account(run: Run, name: str) -> dict[str, Any]:
    site, data, power_kw = run.site, run.data, run.loads_kw[name]
    windows = served(site, data, name, power_kw) if site.loads[name].value_per_kwh is None else []
    judged = [window for window in windows if window.whole]
    missed = [window for window in judged if window.short_kwh]
    return {
        "energy_kwh": float(power_kw @ data.hours),
        "credit": credit(site, data, name, power_kw),
        "needs_met": len(judged) - len(missed),
        "needs_missed": len(missed),
        "short_kwh": sum((window.short_kwh for window in missed), 0.0),
        "missed": [{"deadline": iso(window.need.end_s), "short_kwh": window.short_kwh} for window in missed],
        "by_hour_kwh": by_hour_kwh(site, data.edges_s, power_kw),
    }
