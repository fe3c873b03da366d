"""`windkeep plan` beside EMHASS 0.18.7 on the same 96 synthetic slots: medians of five whole processes."""

import importlib.util
import json
import sys
import tempfile
from pathlib import Path

from benchmarks.tools import WINDKEEP, Unavailable, median_run, write_series
from controller.cli.output import fixed, print_table
from controller.config import load_site
from controller.model import ageing
from tests.builders import random_data

SITE = """
turbine = { rated_kw = 2.5 }
battery = { capacity_kwh = 10, max_charge_kw = 3, max_discharge_kw = 3, cost_per_kwh = 150, fade_per_cycle = 4e-5 }
tariff = { buy = 0.25 }
"""


def emhass_case(battery, data):
    return {
        "dt_h": 0.25,
        **{key: getattr(data, key).round(6).tolist() for key in ("load_kw", "wind_kw", "buy", "sell")},
        **{key: getattr(battery, key) for key in ("capacity_kwh", "soc_min", "soc_max")},
        "soc_start": 0.5,
        "soc_end": 0.5,
        "charge_kw": battery.max_charge_kw,
        "discharge_kw": battery.max_discharge_kw,
        "eta_charge": battery.charge_efficiency,
        "eta_discharge": battery.discharge_efficiency,
        "wear_per_kwh": ageing.wear_per_kwh(battery) / battery.discharge_efficiency,
    }


def run(options):
    python = options.emhass_python or (sys.executable if importlib.util.find_spec("emhass") else None)
    if python is None or not options.emhass_driver.is_file():
        raise Unavailable("give --emhass-python and --emhass-driver")
    rows, met = [], {}
    with tempfile.TemporaryDirectory() as name:
        site, series, case = (Path(name, file) for file in ("site.toml", "data.csv", "case.json"))
        site.write_text(SITE)
        for prices in ("ordinary", "negative", "sell above buy"):
            data = random_data(0, 96, 900, prices)
            data.wind_kw.clip(min=0, out=data.wind_kw)
            case.write_text(json.dumps(emhass_case(load_site(site).battery, data)))
            plan = [*WINDKEEP, "plan", site, "--forecast", write_series(series, data), "--end-soc", "0.5", "--json"]
            peer = median_run(5, python, options.emhass_driver, case)
            ours, dp = median_run(5, *plan), median_run(5, *plan, "--solver", "dp")
            for label, each, solve_s, cost in (
                ("EMHASS", peer, peer.result["solve_s"], peer.result["cost"]),
                ("aro", ours, ours.result["solve_seconds"], ours.result["cost"]["total"]),
                ("dp", dp, dp.result["solve_seconds"], dp.result["cost"]["total"]),
            ):
                rows.append(
                    [prices, label, fixed(each.seconds), fixed(each.peak_mb, 0), fixed(solve_s, 3), fixed(cost, 4)]
                )
            met[f"{prices}: 5 times faster"] = 5 * ours.seconds <= peer.seconds
            met[f"{prices}: a third of the memory"] = 3 * ours.peak_mb <= peer.peak_mb
            met[f"{prices}: dp solves 10 times faster"] = 10 * dp.result["solve_seconds"] <= peer.result["solve_s"]
    print_table(["Prices", "Planner", "Process s", "Peak MB", "Solve s", "Cost"], rows, left=(0, 1))
    return met
