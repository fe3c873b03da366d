"""The Danish year with a water heater and a car, beside timers, a surplus diverter and EMHASS."""

import argparse
from dataclasses import replace
from pathlib import Path

from benchmarks import emhass_loop
from benchmarks.bill import END_SOCS
from benchmarks.tools import danish_year
from controller.cli.output import fixed, print_table
from controller.config.loads import Load
from controller.model.calendar import local_time
from sim.backtest import run_backtest

LOADS = {
    "heater": {"kind": "switch", "power_kw": 2.0, "energy_kwh": 6.0, "start": "07:00", "end": "07:00"},
    "car": {
        "kind": "variable",
        "power_kw": 3.7,
        "min_kw": 1.4,
        "energy_kwh": 8.0,
        "start": "17:00",
        "end": "07:00",
        "days": ["mon", "tue", "wed", "thu", "fri"],
    },
}
NIGHT = {"start": "22:00"}  # a night timer is set to the best hour from then on


def with_loads(site, **changes):
    return site.model_copy(update={"loads": {name: Load(**keys | changes) for name, keys in LOADS.items()}})


def whole_windows(site, data, first_day, days):
    """From 07:00 to 07:00, so that every strategy owes the same energy."""
    deadlines = (local_time(site.zone, data.edges_s).minute == 7 * 60).nonzero()[0][first_day:]
    return data.rows(int(deadlines[0]), int(deadlines[: days + 1][-1]))


def run(options, first_day=0, days=366):
    site, year = danish_year(options)
    data = whole_windows(site, year, first_day, days)
    night = run_backtest(with_loads(site, **NIGHT), data, ["self-consumption"])
    rest = run_backtest(with_loads(site), data, ["self-consumption", "diverter", "windkeep", "perfect-foresight"])
    results = {
        "night timer": night.summary("self-consumption"),
        "timer at its best hour": rest.summary("self-consumption"),
        "surplus diverter": rest.summary("diverter"),
        "windkeep": rest.summary("windkeep"),
        "foresight (best known)": rest.summary("perfect-foresight"),
    }
    if options.emhass_python:
        run, failed = emhass_loop.closed_loop(options.emhass_python, with_loads(site), data, *END_SOCS)
        results["EMHASS"] = replace(rest, runs=rest.runs | {"emhass": run}).summary("emhass")
        print(f"{failed} of EMHASS's plans failed")
    ours = results["windkeep"]

    def total(result, key):
        return sum(load[key] for load in result["loads"].values())

    rows = [
        [
            name,
            *(fixed(each) for each in (result["bill"], result["bill"] - ours["bill"])),
            *(fixed(each) for each in (result["cost"], result["cost"] - ours["cost"], total(result, "energy_kwh"))),
            *(str(total(result, key)) for key in ("needs_met", "needs_missed")),
        ]
        for name, result in results.items()
    ]
    print_table(["EUR", "Bill", "Above ours", "With wear", "Above ours", "Loads, kWh", "Needs met", "Missed"], rows)
    print(f"\nAll have the battery. Night timers: {night.timers}. Best timers: {rest.timers}.")
    for name, load in ours["loads"].items():
        if load["missed"]:
            print(f"{name} missed: {load['missed']}")
    return {
        "every need is met": total(ours, "needs_missed") == 0,
        "the bill is below a night timer's": ours["bill"] < results["night timer"]["bill"],
        "the bill is below a surplus diverter's": ours["bill"] < results["surplus diverter"]["bill"],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    parser.add_argument("--emhass-python", type=Path)
    parser.add_argument("--first-day", type=int, default=0)
    parser.add_argument("--days", type=int, default=366)
    given = parser.parse_args()
    print(run(given, given.first_day, given.days))
