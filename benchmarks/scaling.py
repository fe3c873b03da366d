"""Time and memory of whole processes at ten times the horizon and ten times the data (synthetic)."""

import tempfile
from pathlib import Path

from benchmarks.tools import WINDKEEP, measure, write_series
from controller.cli.output import fixed, print_table
from tests.builders import random_data

SITE = 'extends = "demo"\n[planner]\nstep_minutes = 60\nhorizon_hours = {hours}\n'


def run(_options):
    rows, met = [], {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def process(command, flag, slots, step_s, horizon_h, solver):
            (folder / "site.toml").write_text(SITE.format(hours=horizon_h))
            data = write_series(folder / "data.csv", random_data(0, slots, step_s, "negative"))
            return measure(*WINDKEEP, command, folder / "site.toml", flag, data, "--solver", solver, "--json")

        cases = {
            "plan, 576 to 5760 slots": [("plan", "--forecast", slots, 300, 24, "aro") for slots in (576, 5760)],
            "backtest, 24 to 240 h horizon": [("backtest", "--data", 480, 3600, hours, "dp") for hours in (24, 240)],
            "backtest, 50 to 500 days": [("backtest", "--data", 24 * days, 3600, 24, "dp") for days in (50, 500)],
        }
        for label, pair in cases.items():
            small, large = (process(*case) for case in pair)
            rows.append([label, *(fixed(x, 1) for x in (small.seconds, large.seconds, small.peak_mb, large.peak_mb))])
            met[f"{label} grows linearly"] = large.seconds <= 12 * small.seconds and large.peak_mb <= 10 * small.peak_mb
    print_table(["Case", "Small s", "Large s", "Small MB", "Large MB"], rows)
    return met
