"""The bill in closed loop on Rye, Denmark and the composite year, beside self-consumption, EMHASS and the bound."""

from dataclasses import replace

import numpy as np

from benchmarks import emhass_loop
from benchmarks.mixes import mixes
from benchmarks.tools import Unavailable, emhass_python
from controller.cli.output import fixed, percent, print_table
from controller.model.calendar import local_time
from sim.backtest import run_backtest
from sim.parallel import map_jobs

STRATEGIES = ("no-battery", "self-consumption", "windkeep", "perfect-foresight")
# EMHASS needs an SOC to end its horizon on. Where a peak is charged, it gets the better of two.
END_SOCS, END_SOCS_WITH_A_PEAK = (0.3,), (0.3, 0.8)


def within(site, data, months):
    """The rows of these months, which must follow each other."""
    rows = np.flatnonzero(np.isin(local_time(site.zone, data.edges_s[:-1])[2] % 12 + 1, months))
    first, stop = rows[0], rows[-1] + 1
    return replace(
        data, edges_s=data.edges_s[first : stop + 1], **{name: kw[first:stop] for name, kw in data.columns().items()}
    )


def costs(job):
    site, data, python = job
    found = {name: run.cost.total for name, run in run_backtest(site, data, STRATEGIES).runs.items()}
    for end_soc in (END_SOCS_WITH_A_PEAK if site.tariff.demand_charge_per_kw else END_SOCS) if python else ():
        run, failed = emhass_loop.closed_loop(python, site, data, end_soc)
        print(
            f"EMHASS on {site.site.name}, ending at {end_soc}: {run.cost.total:.2f}, {failed} plans failed", flush=True
        )
        found["emhass"] = min(found.get("emhass", np.inf), run.cost.total)
    return found


def run(options):
    cases = {name: case for name, case in mixes(options).items() if "," not in name}
    try:
        python = emhass_python(options)
    except Unavailable:
        python = None
    jobs = [
        (site, within(site, data, options.months) if options.months else data, python) for site, data in cases.values()
    ]
    rows, met = [], {}
    for name, found in zip(cases, map_jobs(costs, jobs), strict=True):
        bare, best = found["no-battery"], found["perfect-foresight"]
        shown = [
            f"{fixed(found[key])} ({percent((bare - found[key]) / (bare - best), 1)})" if key in found else "not run"
            for key in ("self-consumption", "emhass", "windkeep")
        ]
        rows.append([name, fixed(bare), *shown, fixed(best)])
        if python:
            met[f"{name}: costs less than with EMHASS"] = found["windkeep"] < found["emhass"]
    print_table(["Cost", "No battery", "Self-consumption", "EMHASS", "Windkeep", "Bound"], rows)
    return met
