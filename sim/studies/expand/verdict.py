"""What the expansion study concludes, and how much of a battery's worth is owed to the way of bidding."""

from collections.abc import Mapping
from typing import Any

from controller.report import Bars, Block, Table
from sim.studies.expand.bids import METHODS
from sim.studies.study import figure


def conclusion(result: Mapping[str, Any]) -> str:
    scenarios, currency = result["scenarios"], result["currency"]
    best, today = scenarios[result["best"]], scenarios["baseline"]
    added_kw, choice = best["wind_kw"] - today["wind_kw"], "Keep the farm as it is, with no battery"
    battery = f"a {figure(best['energy_kwh'])} kWh battery" if best["energy_kwh"] else "no battery"
    if added_kw:
        choice = f"Add {figure(added_kw)} kW of turbines and {battery}"
    elif best["energy_kwh"]:
        choice = f"Add {battery} and no turbines"
    gain = best["npv"] - today["npv"]
    effect = f"that raises the NPV by {figure(gain)} {currency}, to" if gain > 0 else "nothing tried beats its NPV of"
    loss = "; the farm as a whole does not repay its cost" if best["npv"] < 0 else ""
    return f"{choice}: bidding {METHODS[result['bidding']]}, {effect} {figure(best['npv'])} {currency}{loss}."


def bidding_blocks(result: Mapping[str, Any]) -> list[Block]:
    by_bidding, currency = result["by_bidding"], result["currency"]
    if result["bidding"] == "seasonal":
        return [
            "Bids made once for each season and hour miss by more than a real farm's, which understates its worth "
            "and can misjudge the battery's. A series file with a wind forecast lets the farm bid a day ahead."
        ]
    keys = ("bare_npv", "energy_kwh", "battery_adds")
    rows = [
        [f"{name}, {method}", *(figure(row[key]) for key in keys)]
        for method, farms in by_bidding.items()
        for name, row in farms.items()
    ]
    adds = {method: [row["battery_adds"] for row in farms.values()] for method, farms in by_bidding.items()}
    columns = ["Farm and bids", f"NPV with no battery, {currency}", "Best battery kWh", "NPV that it adds"]
    blocks: list[Block] = [Table("A battery's worth by the way of bidding", columns, rows)]
    if any(map(any, adds.values())):
        blocks.append(Bars("NPV added by the best battery", currency, list(by_bidding["seasonal"]), adds))
    if (share := result["forecast_share"]) < 1:
        blocks.append(f"The forecast covers {100 * share:.1f} % of the hours; the rest take the seasonal bid.")
    return blocks


def gain_plot(result: Mapping[str, Any]) -> Bars:
    npvs = {name: row["npv"] for name, row in result["scenarios"].items()}
    gains = {name: npv - npvs["baseline"] for name, npv in npvs.items() if name != "baseline"}
    return Bars("NPV gained over the farm as it is", result["currency"], list(gains), {"Gain": list(gains.values())})
