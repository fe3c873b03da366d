"""`windkeep backtest`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.options import (
    BuyOption,
    DataOption,
    JsonOption,
    LoadOption,
    NetworkOption,
    OutputPath,
    ReportOption,
    SellOption,
    SiteArgument,
    SolarOption,
    SolverOption,
    WindOption,
    read_data,
    with_network,
    with_solver,
    writable,
)
from controller.cli.output import fixed, percent, present, progress_bar, write_file
from controller.config import InputError, load_site
from controller.model.calendar import iso
from controller.report import Block, Line, Plot, Table

if TYPE_CHECKING:
    from sim.recording import Run


def backtest(
    site: SiteArgument,
    data: DataOption = None,
    wind: WindOption = None,
    solar: SolarOption = None,
    load: LoadOption = None,
    buy: BuyOption = None,
    sell: SellOption = None,
    solver: SolverOption = None,
    network: NetworkOption = None,
    trace: Annotated[
        OutputPath, typer.Option(metavar="OUT.csv", callback=writable, help="Write what Windkeep did in each row.")
    ] = None,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Also vary the import price, feed-in price and import limit: 15 more runs.")
    ] = False,
    report: ReportOption = None,
    json: JsonOption = False,
) -> None:
    """Replay past data in closed loop, and compare Windkeep with simpler rules and with perfect foresight.

    The planner sees only past wind, sun and load, and prices and forecast columns 24 hours ahead.
    """
    from sim.backtest import run_backtest
    from sim.backtest import sweep as sweeping
    from sim.plots import comparison_plots

    loaded = with_network(with_solver(load_site(site), solver), network)
    if (series := read_data(loaded, series=data, wind=wind, solar=solar, load=load, buy=buy, sell=sell)) is None:
        raise InputError("backtest needs data to replay; give --data FILE, or --load with --wind or --solar")
    with progress_bar(quiet=json) as progress:
        result = run_backtest(loaded, series, progress=progress, parallel=True)
    summary = result.as_dict()
    if sweep:
        with progress_bar(quiet=json) as progress:
            summary["sweep"] = sweeping.sweep(loaded, series, lambda share: progress(share, "sweep"))
        summary["sweep_import_limit_kw"] = sweeping.base_limit_kw(loaded, series)
    if trace:
        write_file(trace, _trace_csv(result.runs["windkeep"]))
    best_known = summary["foresight"]["kind"] != "exact"
    blocks = [*_tables(summary), *(comparison_plots(result.runs, result.last_plan, best_known) if report else [])]
    present(f"Backtest of {loaded.site.name}", blocks, summary, json, report)


def _trace_csv(run: "Run") -> str:
    rows = zip(run.data.edges_s, run.battery_kw, run.curtail_kw, run.grid_kw, run.soc[1:], strict=False)
    lines = (",".join([iso(time_s), *(f"{round(x, 8) + 0.0:.8f}" for x in values)]) for time_s, *values in rows)
    return "\n".join(["time,battery_kw,curtail_kw,grid_kw,soc", *lines, ""])


def _foresight_note(foresight: dict[str, Any]) -> str:
    if foresight["kind"] == "exact":
        return "Perfect foresight is exact: it is the lowest total that this data allows."
    bound = foresight["lower_bound"]
    proven = "" if bound is None else f" No total can be below {fixed(bound)}."
    return f"Perfect foresight is the best plan known, and not a proven bound: {foresight['reason']}.{proven}"


def _tables(summary: dict[str, Any]) -> list[Block]:
    labels = {} if summary["foresight"]["kind"] == "exact" else {"perfect-foresight": "perfect-foresight (best known)"}
    rows = [
        [
            labels.get(name, name),
            *(fixed(row[key]) for key in ("bill", "wear", "penalty", "cost", "peak_kw")),
            fixed(row["cycles"], 1),
            percent(row["soh"], 2),
            percent(row["captured"], 1),
            percent(row["soc_left"]),
            fixed(row["left_worth"]),
        ]
        for name, row in summary["strategies"].items()
    ]
    title = f"{summary['start']} to {summary['end']}, in {summary['currency']}, with the {summary['solver']} solver"
    header = [
        "Strategy",
        "Bill",
        "Wear",
        "Penalty",
        "Total",
        "Peak kW",
        "Cycles",
        "SOH",
        "Captured",
        "SOC left",
        "Worth",
    ]
    compared: list[Block] = [
        Table(title, header, rows),
        _foresight_note(summary["foresight"]),
        "Worth is what the charge left would save at the mean import price. Total and Captured leave it out.",
    ]
    if "sweep" not in summary:
        return compared
    keys, points = ("factor", "cost_without_battery", "cost", "saving"), summary["sweep"]
    by_parameter = {
        name: [p for p in points if p["parameter"] == name] for name in dict.fromkeys(p["parameter"] for p in points)
    }
    lines = [Line(name, [p["factor"] for p in own], [p["cost"] for p in own]) for name, own in by_parameter.items()]
    return [
        *compared,
        Table(
            f"Sensitivity, with the import limit varied about {fixed(summary['sweep_import_limit_kw'])} kW",
            ["Varied", "Factor", "No battery", "Windkeep", "Saving"],
            [[point["parameter"], *(fixed(point[key]) for key in keys)] for point in points],
        ),
        Plot("Windkeep's cost as each is varied", summary["currency"], lines, "Factor"),
    ]
