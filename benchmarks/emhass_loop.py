"""EMHASS as a strategy in our backtest, at its best.

Each hour it gets Windkeep's own mean forecast for 36 hours, the present hour's true supply and load, and the month's
peak so far. It solves to optimality. The plant, the constraints and the bill are those of every other strategy.
Each flexible load is three of its deferrable loads, one for each window in sight, and is spared its least power.
"""

import json
import subprocess
from dataclasses import replace

import numpy as np

from benchmarks.tools import EMHASS_DRIVER, emhass_battery
from controller.control.accounting.account import record
from controller.control.inputs import Exact
from controller.control.step import step
from controller.control.types import Request
from controller.forecast import Forecaster
from controller.forecast.prices import with_all_prices
from controller.model.calendar import HOUR_S
from controller.model.loads import fresh_needs
from sim.backtest.hindsight import Hindsight
from sim.backtest.loop import START_SOC, backtest_state, idealised
from sim.backtest.plant import RowPlant
from sim.backtest.timer import without_loads

HORIZON_H = 36
WINDOWS = 3
_DUST_KWH = 1e-4


class Needs:
    """What is left of each window's need. Windows open and close on the hour."""

    def __init__(self, site, data):
        self._loads = site.loads
        self._left_kwh = {need: need.kwh for need in fresh_needs(site, *data.edges_s[[0, -1]].tolist())}

    def _in_sight(self, name, now_s):
        ahead = (need for need in self._left_kwh if need.load == name and need.end_s > now_s)
        return [need for need in ahead if need.start_s < now_s + HORIZON_H * HOUR_S]

    def asked(self, now_s):
        """Hours at full power, first slot and end. A window that the horizon cuts needs its share."""
        rows = []
        for name, load in self._loads.items():
            own = []
            for need in self._in_sight(name, now_s):
                first, end = (max(round((edge_s - now_s) / HOUR_S), 0) for edge_s in (need.start_s, need.end_s))
                seen = min(end, HORIZON_H)
                hours = min(self._left_kwh[need] / load.power_kw * (seen - first) / (end - first), seen - first)
                own.append((round(hours) if load.kind == "switch" else hours * (hours > _DUST_KWH), first, seen))
            rows += own + [(0, 0, 0)] * (WINDOWS - len(own))
        return rows

    def take(self, now_s, powers_kw):
        """Each load's power, from those of its windows."""
        taken_kw = dict.fromkeys(self._loads, 0.0)
        for name, own_kw in zip(self._loads, np.reshape(powers_kw, (-1, WINDOWS)).tolist(), strict=True):
            for need, power_kw in zip(self._in_sight(name, now_s), own_kw, strict=False):
                self._left_kwh[need] -= power_kw
                taken_kw[name] += power_kw
        return taken_kw


def case_of(site, data):
    loads = [
        {"kind": load.kind, "power_kw": load.power_kw, "min_kw": 0, "energy_kwh": load.energy_kwh, "start": 0, "end": 0}
        for load in site.loads.values()
    ]
    most_load_kw = 2 * float(np.nanmax(data.load_kw)) + sum(load["power_kw"] for load in loads)
    # Its grid limits are also its big numbers, so they are kept tight but never bind.
    return emhass_battery(site) | {
        "hours": 1.0,
        "slots": HORIZON_H,
        "gap": 0.0,
        "curtails": site.curtailable,
        "demand_charge_per_kw": site.tariff.demand_charge_per_kw,
        "import_kw": most_load_kw + site.battery.max_charge_kw,
        "export_kw": 2 * float(np.nanmax(data.supply_kw)) + site.battery.max_discharge_kw,
        "loads": [load for load in loads for _ in range(WINDOWS)],
    }


def series_of(outlook, now):
    supply_kw, load_kw = (
        np.r_[true, told[1:HORIZON_H, 0]]
        for true, told in ((now.supply_kw, outlook.supply_kw), (now.load_kw, outlook.load_kw))
    )
    # It takes no negative supply, which a resting turbine has.
    series = supply_kw.clip(min=0), load_kw - supply_kw.clip(max=0), outlook.buy[:HORIZON_H], outlook.sell[:HORIZON_H]
    return [each.tolist() for each in series]


def closed_loop(python, site, data, end_soc):
    """The run on hourly data, and how many of its plans failed. `end_soc` is its floor at the horizon."""
    site = idealised(site, data).changed(planner={"horizon_hours": float(HORIZON_H)})
    priced, hindsight, needs, failed = with_all_prices(site, data), Hindsight(site, data), Needs(site, data), 0
    state, forecaster, plant = backtest_state(without_loads(site)), Forecaster(site), RowPlant(site, priced, START_SOC)
    unpaid = bool((priced.sell <= 0).all())
    command = [python, "-P", EMHASS_DRIVER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        print(json.dumps(case_of(site, data)), file=peer.stdin, flush=True)
        for row, now_s in enumerate(data.edges_s[:-1].tolist()):
            if not plant.start(row):
                continue
            inputs = plant.inputs(state.setpoint, None, hindsight.outside(now_s))
            now = replace(inputs.readings.snapshot, load_kw=plant.load_kw, steady_supply_kw=None)
            series = series_of(forecaster.outlook(now_s, state.history, inputs.outside).expected(), now)
            soc = min(max(now.soc, site.battery.soc_min), site.battery.soc_max)
            asked = [*series, soc, end_soc, state.ledger.metered(site, now_s).peak_kw, needs.asked(now_s)]
            print(json.dumps(asked), file=peer.stdin, flush=True)
            answer = json.loads(peer.stdout.readline())
            failed += answer is None
            power_kw, *powers_kw = answer or [now.net_kw, *[0.0] * (WINDOWS * len(site.loads))]
            loads_kw = needs.take(now_s, powers_kw)

            def following(_envelope, now, power_kw=power_kw):
                # Where export never pays, storing and spilling tie in its plan. The tie is broken in its favour.
                return Request(min(power_kw, now.net_kw) if unpaid else power_kw, "auto", "Following EMHASS")

            state.rule, loaded = following, Exact(replace(now, load_kw=now.load_kw + sum(loads_kw.values())))
            setpoint = step(state, inputs._replace(elapsed_s=plant.seconds, readings=loaded)).setpoint
            ran = plant.run(state.envelope.battery, replace(setpoint, loads_kw=loads_kw))
            # Its own switching must not enter its forecast. Nor does it enter the peak, so loads need a site without
            # one.
            record(state, ran._replace(load_kw=plant.load_kw))
    return plant.result(), failed
