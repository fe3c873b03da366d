"""`windkeep plan` beside EMHASS's deferrable loads on the same 96 synthetic slots: medians of three processes."""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.emhass import SITE
from benchmarks.tools import EMHASS_DRIVER, WINDKEEP, emhass_battery, emhass_python, median_run, write_series
from controller.cli.output import fixed, print_table
from controller.config import load_site
from tests.builders import random_data

LOADS = """
[loads]
washer = { kind = "block", power_kw = 1.5, energy_kwh = 4.5, start = "08:00", end = "23:00" }
boiler = { kind = "switch", power_kw = 2.0, energy_kwh = 6.0, end = "19:00" }
car = { kind = "variable", power_kw = 3.7, min_kw = 1.4, energy_kwh = 7.4, end = "14:00" }
dryer = { kind = "block", power_kw = 2.5, energy_kwh = 5.0, start = "03:00", end = "22:00" }
"""
ROUNDING = 5e-4  # of a cost, from powers written to six places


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
    np.testing.assert_allclose(
        np.sum(result["loads_kw"], axis=1) * hours, [load["energy_kwh"] for load in case["loads"]], rtol=1e-3
    )
    energy = grid_kw @ np.where(grid_kw > 0, case["buy"], case["sell"])
    return hours * (energy + case["wear_per_kwh"] * battery_kw.clip(min=0).sum())


def run(options):
    python, rows, met = emhass_python(options), [], {}
    with tempfile.TemporaryDirectory() as name:
        site, series, case_file = (Path(name, file) for file in ("site.toml", "data.csv", "case.json"))
        site.write_text(SITE + LOADS)
        for seed in range(3):
            data = random_data(seed, 96, 900)
            data.wind_kw.clip(min=0, out=data.wind_kw)
            case = case_of(load_site(site), data)
            case_file.write_text(json.dumps(case))
            peer = median_run(3, python, "-P", EMHASS_DRIVER, case_file)
            ours = median_run(
                3, *WINDKEEP, "plan", site, "--forecast", write_series(series, data), "--end-soc", "0.5", "--json"
            )
            costs = cost_of(case, peer.result), ours.result["cost"]["total"]
            for label, each, cost in zip(("EMHASS", "Windkeep"), (peer, ours), costs, strict=True):
                rows.append([str(seed), label, fixed(each.seconds), fixed(each.peak_mb, 0), fixed(cost, 4)])
            met[f"loads, day {seed}: costs no more"] = costs[1] <= costs[0] + ROUNDING
            met[f"loads, day {seed}: 5 times faster"] = 5 * ours.seconds <= peer.seconds
    print_table(["Day", "Planner", "Process s", "Peak MB", "Cost"], rows, left=(0, 1))
    return met
