"""`windkeep backtest`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.options import (
    BuyOption,
    DataOption,
    JsonOption,
    LoadOption,
    OutputPath,
    SellOption,
    SiteArgument,
    SolverOption,
    WindOption,
    read_data,
    with_solver,
    writable,
)
from controller.cli.output import fixed, percent, print_json, print_table, progress_bar, write_file
from controller.config import InputError, load_site
from controller.model.calendar import iso

if TYPE_CHECKING:
    from sim.recording import Run


def backtest(
    site: SiteArgument,
    data: DataOption = None,
    wind: WindOption = None,
    load: LoadOption = None,
    buy: BuyOption = None,
    sell: SellOption = None,
    solver: SolverOption = None,
    trace: Annotated[
        OutputPath, typer.Option(metavar="OUT.csv", callback=writable, help="Write what Windkeep did in each row.")
    ] = None,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Also vary the import price, feed-in price and import limit: 15 more runs.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Replay past data in closed loop, and compare Windkeep with simpler rules and with perfect foresight.

    The planner sees only past wind and load, and prices and forecast columns 24 hours ahead.
    """
    from sim.backtest import run_backtest
    from sim.backtest import sweep as sweeping

    loaded = with_solver(load_site(site), solver)
    if (series := read_data(loaded, series=data, wind=wind, load=load, buy=buy, sell=sell)) is None:
        raise InputError("backtest needs data to replay; give --data FILE, or --wind and --load")
    with progress_bar(quiet=json) as progress:
        result = run_backtest(loaded, series, progress=progress)
    summary = result.as_dict()
    if sweep:
        with progress_bar(quiet=json) as progress:
            summary["sweep"] = sweeping.sweep(loaded, series, lambda share: progress(share, "sweep"))
        summary["sweep_import_limit_kw"] = sweeping.base_limit_kw(loaded, series)
    if trace:
        write_file(trace, _trace_csv(result.runs["windkeep"]))
    if json:
        print_json(summary)
    else:
        _print_summary(summary)


def _trace_csv(run: "Run") -> str:
    rows = zip(run.data.edges_s, run.battery_kw, run.curtail_kw, run.grid_kw, run.soc[1:], strict=False)
    lines = (",".join([iso(time_s), *(f"{round(x, 8) + 0.0:.8f}" for x in values)]) for time_s, *values in rows)
    return "\n".join(["time,battery_kw,curtail_kw,grid_kw,soc", *lines, ""])


def _print_summary(summary: dict[str, Any]) -> None:
    print(f"{summary['start']} to {summary['end']}, in {summary['currency']}, with the {summary['solver']} solver\n")
    rows = [
        [
            name,
            *(fixed(row[key]) for key in ("bill", "wear", "penalty", "cost", "peak_kw")),
            fixed(row["cycles"], 1),
            percent(row["soh"], 2),
            percent(row["captured"], 1),
        ]
        for name, row in summary["strategies"].items()
    ]
    print_table(["Strategy", "Bill", "Wear", "Penalty", "Total", "Peak kW", "Cycles", "SOH", "Captured"], rows)
    if "sweep" in summary:
        print(f"\nThe import limit is varied about {fixed(summary['sweep_import_limit_kw'])} kW\n")
        keys = ("factor", "cost_without_battery", "cost", "saving")
        rows = [[row["parameter"], *(fixed(row[key]) for key in keys)] for row in summary["sweep"]]
        print_table(["Varied", "Factor", "No battery", "Windkeep", "Saving"], rows)
