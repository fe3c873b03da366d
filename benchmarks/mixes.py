"""The default solver beside dp and self-consumption, in closed loop, over mixes of site, tariff and battery."""

from dataclasses import replace

import numpy as np

from benchmarks.tools import danish_year, public_year, with_gefcom_wind, with_texas_wind
from controller.cli.output import fixed, percent, print_table
from controller.config import load_site, parse_site
from controller.series import read_site_data
from sim.backtest import run_backtest
from sim.parallel import map_jobs

AGEING = {"cost_per_kwh": 300.0, "depth_exponent": 2.0, "calendar_fade_per_year": 0.01, "calendar_soc_slope": 1.0}
NIGHT_RATE = {"buy": 0.33, "sell": 0.05, "periods": [{"start": "00:00", "end": "06:00", "buy": 0.12}]}


def sized(kwh):
    return {"capacity_kwh": kwh, "max_charge_kw": 0.4 * kwh, "max_discharge_kw": 0.4 * kwh}


def on_night_rate(site, data, **more):
    battery = {"capacity_kwh": 1, "max_charge_kw": 1, "max_discharge_kw": 1}
    tariff = parse_site({"battery": battery, "tariff": NIGHT_RATE | more}).tariff
    unpriced = np.full(len(data), np.nan)
    return site.model_copy(update={"tariff": tariff}), replace(data, buy=unpriced, sell=unpriced)


def mixes(options):
    (site, year), (denmark, danish) = public_year(options), danish_year(options)
    rye = load_site(options.data / "hybrid" / "rye.toml")
    real = read_site_data(rye, rye.data)
    return {
        "Rye": (rye, real),
        "Rye, 200 kWh": (rye.changed(battery=sized(200.0)), real),
        "Denmark": (denmark, danish),
        "Denmark, 20 kWh, demand charge": (
            denmark.changed(battery=sized(20.0), tariff={"demand_charge_per_kw": 8.0}),
            danish,
        ),
        "Composite": (site, year),
        "Composite, ageing by depth and SOC": (site.changed(battery=AGEING), year),
        "Texas wind, 5 kWh, import limit": (
            site.changed(battery=sized(5.0), grid={"import_limit_kw": 1.0, "penalty_per_kwh": 1.0}),
            with_texas_wind(options, site, year),
        ),
        "GEFCom wind, night rate, demand charge": on_night_rate(
            site, with_gefcom_wind(options, site, year), demand_charge_per_kw=5.0
        ),
    }


def costs(job):
    site, data, strategies = job
    return {name: run.cost.total for name, run in run_backtest(site, data, strategies).runs.items()}


def run(options):
    cases, others = mixes(options), ("no-battery", "self-consumption", "windkeep", "perfect-foresight")
    jobs = [(site, data, ("windkeep",)) for site, data in cases.values()]
    jobs += [(site.changed(planner={"solver": "dp"}), data, others) for site, data in cases.values()]
    results, rows, targets = map_jobs(costs, jobs), [], {}
    for name, default, rest in zip(cases, results, results[len(cases) :], strict=False):
        bare, plain, dp, best = (rest[key] for key in others)
        shares = [(bare - cost) / (bare - best) for cost in (plain, dp, default["windkeep"])]
        rows.append([name, fixed(bare - best), *(percent(share, 1) for share in shares), fixed(default["windkeep"])])
        targets[f"{name}: within half a point of dp"] = shares[2] >= shares[1] - 0.005
        targets[f"{name}: not behind self-consumption"] = shares[2] >= shares[0]
    print_table(["Mix", "Possible saving", "self-consumption", "dp", "default", "Default's cost"], rows)
    return targets
