"""Perfect foresight: the best that could have been done, knowing all the data."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from controller.config import Site
from controller.forecast import Outlook
from controller.model import ageing
from controller.model.calendar import DAY_S, local_time
from controller.planning import make_plan
from controller.series import SiteData
from sim.backtest.loop import START_SOC
from sim.recording import Run


def perfect_foresight(site: Site, data: SiteData) -> Run:
    """One exact plan for all the data, at the starting SOH.

    A demand charge or non-linear ageing is planned a month at a time, seeing a day further. That
    is the best known rather than a proven bound.
    """
    cuts, solver = [0, len(data)], "dp"
    if site.tariff.demand_charge_per_kw or not ageing.is_linear(site.battery):
        months = local_time(site.zone, data.edges_s[:-1]).month
        cuts = [0, *(np.flatnonzero(np.diff(months)) + 1).tolist(), len(data)]
        solver = "dp" if ageing.is_linear(site.battery) or data.skipped is not None else "aro"
    planning = site.changed(planner={"solver": solver, "population": None, "iterations": 60})
    parts, soc_now = [], START_SOC
    for start, stop in pairwise(cuts):
        seen = data.rows(start, min(int(data.edges_s.searchsorted(data.edges_s[stop] + DAY_S)), len(data)))
        outlook = replace(Outlook.of(seen), planned=stop - start)
        parts.append(make_plan(planning, outlook, soc_now, end_soc=0.0 if stop == len(data) else None).columns)
        soc_now = float(parts[-1]["soc"][-1])
    battery_kw, curtail_kw, soc = (
        np.concatenate([part[key] for part in parts]) for key in ("battery_kw", "curtail_kw", "soc")
    )
    soc = np.append(START_SOC, soc)
    return Run(site, data, battery_kw, curtail_kw, soc, ageing.fade(site.battery, soc[:-1], soc[1:], data.hours))
