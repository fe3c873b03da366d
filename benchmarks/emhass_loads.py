"""`windkeep plan` beside EMHASS's deferrable loads on the same 96 synthetic slots: medians of seven processes."""

import json
import tempfile
from pathlib import Path

from benchmarks.emhass import SITE, case_of, cost_of
from benchmarks.tools import EMHASS_DRIVER, WINDKEEP, emhass_python, median_run, write_series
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
            peer = median_run(7, python, "-P", EMHASS_DRIVER, case_file)
            ours = median_run(
                7, *WINDKEEP, "plan", site, "--forecast", write_series(series, data), "--end-soc", "0.5", "--json"
            )
            costs = cost_of(case, peer.result), ours.result["cost"]["total"]
            for label, each, cost in zip(("EMHASS", "Windkeep"), (peer, ours), costs, strict=True):
                rows.append([str(seed), label, fixed(each.seconds), fixed(each.peak_mb, 0), fixed(cost, 4)])
            met[f"loads, day {seed}: costs no more"] = costs[1] <= costs[0] + ROUNDING
            met[f"loads, day {seed}: 5 times faster"] = 5 * ours.seconds <= peer.seconds
    print_table(["Day", "Planner", "Process s", "Peak MB", "Cost"], rows, left=(0, 1))
    return met
