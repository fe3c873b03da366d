"""`windkeep plan` beside EMHASS 0.18.7 on the same 96 synthetic slots: medians of five whole processes."""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.tools import EMHASS_DRIVER, WINDKEEP, emhass_battery, emhass_python, median_run, write_series
from controller.cli.output import fixed, print_table
from controller.config import load_site
from tests.builders import random_data

SITE = """
turbine = { rated_kw = 2.5 }
battery = { capacity_kwh = 10, max_charge_kw = 3, max_discharge_kw = 3, cost_per_kwh = 150, fade_per_cycle = 4e-5 }
tariff = { buy = 0.25 }
"""


def case_of(site, data):
    loads = [
        load.model_dump(include={"kind", "power_kw", "min_kw", "energy_kwh", "start", "end"})
        for load in site.loads.values()
    ]
    series = {"supply_kw": data.wind_kw, "load_kw": data.load_kw, "buy": data.buy, "sell": data.sell}
    limits = {"import_kw": 20, "export_kw": 20, "soc": 0.5, "end_soc": 0.5, "hours": 0.25, "slots": len(data)}
    return (
        {name: values.round(6).tolist() for name, values in series.items()}
        | limits
        | emhass_battery(site)
        | {"loads": loads}
    )


def cost_of(case, result):
    """From its powers, once they are seen to meet every need."""
    grid_kw, battery_kw, hours = np.array(result["grid_kw"]), np.array(result["battery_kw"]), case["hours"]
    taken_kwh = [sum(power_kw) * hours for power_kw in result["loads_kw"]]
    np.testing.assert_allclose(taken_kwh, [load["energy_kwh"] for load in case["loads"]], rtol=1e-3)
    energy = grid_kw @ np.where(grid_kw > 0, case["buy"], case["sell"])
    return hours * (energy + case["wear_per_kwh"] * battery_kw.clip(min=0).sum())


def run(options):
    python, rows, met = emhass_python(options), [], {}
    with tempfile.TemporaryDirectory() as name:
        site, series, case_file = (Path(name, file) for file in ("site.toml", "data.csv", "case.json"))
        site.write_text(SITE)
        for prices in ("ordinary", "negative", "sell above buy"):
            data = random_data(0, 96, 900, prices)
            data.wind_kw.clip(min=0, out=data.wind_kw)
            case = case_of(load_site(site), data)
            case_file.write_text(json.dumps(case))
            plan = [*WINDKEEP, "plan", site, "--forecast", write_series(series, data), "--end-soc", "0.5", "--json"]
            peer = median_run(5, python, "-P", EMHASS_DRIVER, case_file)
            ours, dp = median_run(5, *plan), median_run(5, *plan, "--solver", "dp")
            for label, each, solve_s, cost in (
                ("EMHASS", peer, peer.result["solve_s"], cost_of(case, peer.result)),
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
