"""EMHASS as a strategy in our backtest, at its best.

Each hour it gets Windkeep's own mean forecast for 36 hours, the present hour's true supply and load, and the month's
peak so far. It solves to optimality. The plant, the guard, curtailment and the bill are those of every other strategy.
"""

import json
import subprocess

import numpy as np

from benchmarks.tools import EMHASS_DRIVER, emhass_battery
from controller.control.dispatch import Request
from controller.forecast import Forecaster
from controller.forecast.prices import with_all_prices
from sim.backtest.hindsight import Hindsight
from sim.backtest.loop import backtest_cycle, drive, idealised

HORIZON_H = 36


def closed_loop(python, site, data, end_soc):
    """The run on hourly data, and how many of its plans failed. `end_soc` is its floor at the horizon."""
    site = idealised(site, data).changed(planner={"horizon_hours": float(HORIZON_H)})
    cycle, forecaster, failed = backtest_cycle(site), Forecaster(site), []
    priced = with_all_prices(site, data)
    unpaid = bool((priced.sell <= 0).all())
    # Its grid limits are also its big numbers, so they are kept tight but never bind.
    case = emhass_battery(site) | {
        "hours": 1.0,
        "slots": HORIZON_H,
        "gap": 0.0,
        "curtails": site.curtailable,
        "demand_charge_per_kw": site.tariff.demand_charge_per_kw,
        "import_kw": 2 * float(np.nanmax(data.load_kw)) + site.battery.max_charge_kw,
        "export_kw": 2 * float(np.nanmax(data.supply_kw)) + site.battery.max_discharge_kw,
    }
    with subprocess.Popen(
        [python, "-P", EMHASS_DRIVER], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        print(json.dumps(case), file=peer.stdin, flush=True)

        def rule(worn, now):
            outlook = forecaster.outlook(now.time_s, cycle.history, cycle.outside).expected()
            supply_kw, load_kw = (
                np.r_[true, told[1:HORIZON_H, 0]]
                for true, told in ((now.supply_kw, outlook.supply_kw), (now.load_kw, outlook.load_kw))
            )
            # It takes no negative supply, which a resting turbine has.
            series = (
                supply_kw.clip(min=0),
                load_kw - supply_kw.clip(max=0),
                outlook.buy[:HORIZON_H],
                outlook.sell[:HORIZON_H],
            )
            soc = min(max(now.soc, worn.battery.soc_min), worn.battery.soc_max)
            asked = [*(each.tolist() for each in series), soc, end_soc, cycle.ledger.metered(worn, now.time_s).peak_kw]
            print(json.dumps(asked), file=peer.stdin, flush=True)
            if (power_kw := json.loads(peer.stdout.readline())) is None:
                failed.append(now.time_s)
                power_kw = now.net_kw
            # Where export never pays, storing and spilling tie in its plan. The tie is broken in its favour.
            return Request(min(power_kw, now.net_kw) if unpaid else power_kw, "auto", "Following EMHASS")

        cycle.rule = rule
        return drive(cycle, priced, Hindsight(site, data)), len(failed)
