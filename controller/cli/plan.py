"""`windkeep plan`."""

import datetime as dt
import time
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import JsonOption, SiteArgument, SolverOption, finite, with_solver
from controller.cli.output import fixed, percent, print_json, print_notes, print_table
from controller.config import Site, load_site
from controller.forecast import Forecaster, History, Outlook, Outside
from controller.model.calendar import slot_start_s
from controller.planning import Plan, make_plan
from controller.series import read_site_data
from controller.series.plain import read_prices


def plan(
    site: SiteArgument,
    forecast: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plan this series file's rows, taken as certain.")
    ] = None,
    soc: Annotated[float, typer.Option(min=0, max=1, callback=finite, help="The state of charge at the start.")] = 0.5,
    end_soc: Annotated[
        float | None, typer.Option(min=0, max=1, callback=finite, help="End at this state of charge or above.")
    ] = None,
    solver: SolverOption = None,
    json: JsonOption = False,
) -> None:
    """Plan the battery's schedule, and show it with its cost.

    Without --forecast, it plans the site's own simulation data if it has any, else the horizon from now.
    """
    loaded = with_solver(load_site(site), solver)
    result = make_plan(loaded, _outlook(loaded, forecast or loaded.simulation.data_file), soc, end_soc=end_soc)
    if end_soc is not None and (reached := result.columns["soc"][-1]) < end_soc - 1e-3:
        print_notes([f"--end-soc {end_soc:g} is out of reach; the plan ends at {reached:.3f}"])
    if json:
        print_json(result.as_dict())
    else:
        _print_plan(loaded, result)


def _outlook(site: Site, forecast: Path | None) -> Outlook:
    if forecast:
        data = read_site_data(site, forecast)
        print_notes(data.notes)
        return Outlook.certain(site, data)
    outside = Outside(*read_prices(site, site.tariff.prices_file)) if site.tariff.prices_file else Outside()
    now_s = slot_start_s(site.zone, time.time(), site.planner.step_s)
    return Forecaster(site).outlook(now_s, History(site.zone, site.forecast.history_days), outside)


def _action(battery_kw: float, grid_kw: float) -> str:
    if abs(battery_kw) < 5e-3:
        return "hold"
    if battery_kw < 0:
        return "charge from grid" if grid_kw > 5e-3 else "store surplus"
    return "sell" if grid_kw < -5e-3 else "cover load"


def _print_plan(site: Site, result: Plan) -> None:
    columns, currency = result.columns, site.site.currency
    powers = ("wind_kw", "load_kw", "battery_kw", "curtail_kw", "grid_kw")
    rows = [
        [
            f"{dt.datetime.fromtimestamp(start_s, site.zone):%d %b %H:%M}",
            *(fixed(columns[name][slot], 3) for name in ("buy_price", "sell_price")),
            *(fixed(columns[name][slot]) for name in powers),
            percent(columns["soc"][slot]),
            _action(columns["battery_kw"][slot], columns["grid_kw"][slot]),
        ]
        for slot, start_s in enumerate(result.schedule.edges_s[:-1])
    ]
    print(
        f"Times in {site.site.timezone}, prices in {currency}/kWh, power in kW (battery + discharges, grid + imports)"
    )
    print_table(["Start", "Buy", "Sell", "Wind", "Load", "Battery", "Curtail", "Grid", "SOC", ""], rows, left=(0, 9))
    parts = ", ".join(f"{name} {fixed(value)}" for name, value in result.cost.as_dict().items() if name != "total")
    print(f"\nCost {fixed(result.cost.total)} {currency}: {parts}")
    print(f"Solved by {result.solver} in {result.solve_seconds:.3f} s")
