"""Energy that slips through the meter on a real one-second load with synthetic gusts."""

from collections import deque

import numpy as np

from benchmarks.tools import Unavailable
from controller.cli.output import fixed, print_table
from controller.config import load_site
from controller.control.inputs import Inputs, Polled
from controller.control.state import State
from controller.control.step import step
from controller.control.types import Window
from controller.forecast import Outside
from sim.parallel import map_jobs

TICKS, DEAD_S, LAG_S, RATED_KW, CAPACITY_KWH = 5, 1.6, 0.6, 3.0, 40.0


def gusty_wind_kw(count):
    rng, gust = np.random.default_rng(0), np.zeros(count)
    for second in range(1, count):
        gust[second] = 0.95 * gust[second - 1] + 0.312 * rng.standard_normal()
    return 2.4 * np.clip(np.convolve(7 * (1 + 0.2 * gust), np.ones(4) / 4, "same") / 11, 0, 1) ** 3


def slip_kwh_per_day(case):
    """`takes` is "nothing" for the inverter alone, "window" or "power". The battery is too large to fill or empty."""
    load_kw, wind_kw, takes, late_s = case
    site = load_site("demo").changed(turbine={"curtailable": False}, battery={"capacity_kwh": CAPACITY_KWH})
    state, in_force, power_kw, soc, slipped = State(site), None, 0.0, 0.5, 0.0
    told, meter = (deque([0.0] * count, count) for count in (round(TICKS * DEAD_S), TICKS * late_s + 1))
    command, hours = Window(0.0, -RATED_KW, RATED_KW), 1 / TICKS / 3600
    for second, (load, wind) in enumerate(zip(load_kw.tolist(), wind_kw.tolist(), strict=True)):
        if takes != "nothing":
            values = {"soc": soc, "wind_kw": wind, "battery_kw": power_kw, "grid_kw": meter[0]}
            inputs = Inputs(1.77e9 + second, 1.0, 1.0, Polled(values, {}, in_force), state.envelope.prices, Outside())
            setpoint = step(state, inputs).setpoint
            in_force = setpoint.command if takes == "window" else None
            command = in_force or Window.fixed(setpoint.battery_kw)
        for _ in range(TICKS):
            power_kw += (told[0] - power_kw) * (1 - np.e ** (-1 / TICKS / LAG_S))
            told.append(command.power_kw(load - wind))
            meter.append(load - wind - power_kw)
            soc -= power_kw * hours / CAPACITY_KWH
            slipped += abs(min(max(load - wind, -RATED_KW), RATED_KW) - power_kw) * hours
    return slipped * 86400 / len(load_kw)


def run(options):
    if not (path := options.data / "fast" / "load-1s.csv").exists():
        raise Unavailable(f"{path} is not there")
    load_kw = np.genfromtxt(path, delimiter=",", comments="#")[1:, 1] / 1000
    cases = [("nothing", 0), ("window", 1), ("window", 8), ("power", 0), ("power", 1), ("power", 8), ("power", 30)]
    wind_kw = gusty_wind_kw(len(load_kw))
    slips = dict(zip(cases, map_jobs(slip_kwh_per_day, [(load_kw, wind_kw, *case) for case in cases]), strict=True))
    print_table(
        ["The inverter takes", "Meter late, s", "kWh a day"], [[t, str(s), fixed(kwh)] for (t, s), kwh in slips.items()]
    )
    return {
        "a window slips at most 1.1 times the inverter alone": slips["window", 1] <= 1.1 * slips["nothing", 0],
        "a power slips at most 5 kWh with the meter 1 s late": slips["power", 1] <= 5,
    }
