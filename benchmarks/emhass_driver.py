"""Drives EMHASS 0.18.7's optimiser offline. It runs under a Python that has EMHASS, and imports nothing of Windkeep.

    python -P emhass_driver.py CASE.json

prints the powers of one plan as JSON. With no file it reads the case from its first line of input, and answers each
later line with the battery's and the loads' powers now. Powers are in kW, and the battery's is positive when it
discharges.
"""

import json
import logging
import sys
import time
from importlib.resources import files

import numpy as np
import pandas as pd
from emhass.optimization import Optimization

W_PER_KW = 1000


def optimiser(case):
    settings = json.loads((files("emhass") / "data/config_defaults.json").read_text())
    battery, loads, hours = case["battery"], case.get("loads", []), case["hours"]
    for key, value in settings.items():
        if isinstance(value, list) and ("deferrable" in key or key.startswith(("def_", "is_electric"))):
            settings[key] = value[:1] * len(loads)
    settings |= {
        "optimization_time_step": pd.Timedelta(hours=hours),
        "time_zone": "UTC",
        "num_threads": 1,
        "lp_solver_mip_rel_gap": case.get("gap", settings["lp_solver_mip_rel_gap"]),
        "set_use_battery": True,
        "set_use_pv": True,
        "set_nodischarge_to_grid": False,
        "compute_curtailment": case.get("curtails", False),
        "capacity_cost_per_kw": case.get("demand_charge_per_kw", 0.0),
        "maximum_power_from_grid": W_PER_KW * case["import_kw"],
        "maximum_power_to_grid": W_PER_KW * case["export_kw"],
        "battery_nominal_energy_capacity": W_PER_KW * battery["capacity_kwh"],
        "battery_minimum_state_of_charge": battery["soc_min"],
        "battery_maximum_state_of_charge": battery["soc_max"],
        "battery_charge_power_max": W_PER_KW * battery["max_charge_kw"],
        # Its discharge limit is at the cells.
        "battery_discharge_power_max": W_PER_KW * battery["max_discharge_kw"] / battery["discharge_efficiency"],
        "battery_charge_efficiency": battery["charge_efficiency"],
        "battery_discharge_efficiency": battery["discharge_efficiency"],
        "weight_battery_discharge": case["wear_per_kwh"],
        "weight_battery_charge": 0.0,
        "number_of_deferrable_loads": len(loads),
        "nominal_power_of_deferrable_loads": [W_PER_KW * load["power_kw"] for load in loads],
        "minimum_power_of_deferrable_loads": [W_PER_KW * load["min_kw"] for load in loads],
        "operating_hours_of_each_deferrable_load": [load["energy_kwh"] / load["power_kw"] for load in loads],
        "start_timesteps_of_each_deferrable_load": [round(load["start"] / 60 / hours) for load in loads],
        "end_timesteps_of_each_deferrable_load": [round(load["end"] / 60 / hours) for load in loads],
        "treat_deferrable_load_as_semi_cont": [load["kind"] != "variable" for load in loads],
        "set_deferrable_load_single_constant": [load["kind"] == "block" for load in loads],
    }
    names, log = ("unit_load_cost", "unit_prod_price"), logging.getLogger("emhass")
    return Optimization(*(dict(settings) for _ in range(3)), *names, "profit", {}, log, num_timesteps=case["slots"])


def plan(made, supply_kw, load_kw, buy, sell, soc, end_soc, **more):
    times = pd.date_range("2026-01-01", periods=len(buy), freq=made.freq, tz="UTC")
    prices = pd.DataFrame({"unit_load_cost": buy, "unit_prod_price": sell}, index=times)
    powers_w = W_PER_KW * np.asarray(supply_kw), W_PER_KW * np.asarray(load_kw)
    return made.perform_optimization(prices, *powers_w, np.asarray(buy), np.asarray(sell), soc, end_soc, **more)


def serve():
    case = json.loads(sys.stdin.readline())
    made = optimiser(case)
    columns = ["P_batt", *(f"P_deferrable{index}" for index in range(len(case.get("loads", []))))]
    for line in sys.stdin:
        *asked, peak_kw, needs = json.loads(line)
        more = {"current_period_peak": W_PER_KW * peak_kw} if case["demand_charge_per_kw"] else {}
        if needs:
            keys = ("def_total_hours", "def_start_timestep", "def_end_timestep")
            more |= zip(keys, map(list, zip(*needs, strict=True)), strict=True)
        result = plan(made, *asked, **more)
        print(json.dumps((result[columns].iloc[0] / W_PER_KW).tolist() if "P_batt" in result else None), flush=True)


def main():
    with open(sys.argv[1]) as file:
        case = json.load(file)
    started = time.perf_counter()
    result = plan(optimiser(case), *(case[key] for key in ("supply_kw", "load_kw", "buy", "sell", "soc", "end_soc")))
    columns = {"battery_kw": "P_batt", "grid_kw": "P_grid"}
    found = {name: (result[column] / W_PER_KW).tolist() for name, column in columns.items()}
    loads_kw = [(result[f"P_deferrable{index}"] / W_PER_KW).tolist() for index in range(len(case.get("loads", [])))]
    print(json.dumps(found | {"loads_kw": loads_kw, "solve_s": time.perf_counter() - started}))


if __name__ == "__main__":
    main() if sys.argv[1:] else serve()
