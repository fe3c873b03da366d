"""What weather forecasts are worth over a year, and how long a year's backtest takes."""

from dataclasses import replace

from benchmarks.tools import WINDKEEP, danish_year, measure, public_year, with_gefcom_wind
from controller.cli.output import fixed, percent, print_table
from sim.backtest import run_backtest
from sim.parallel import map_jobs


def backtest(case):
    return run_backtest(*case).as_dict()


def whole_command(site, *more):
    return measure(*WINDKEEP, "backtest", site, *more, "--json")


def run(options):
    (site, year), (denmark, danish) = public_year(options), danish_year(options)
    hours = whole_command(options.data / "year" / "site.toml", "--data", options.data / "year" / "site-year.csv")
    quarters = whole_command(options.data / "hybrid" / "denmark.toml")
    gefcom = with_gefcom_wind(options, site, year)
    cases = {
        "GEFCom wind, history only": (site, replace(gefcom, wind_forecast_ms=None)),
        "GEFCom wind, forecasts": (site, gefcom),
        "Denmark, history only": (denmark, replace(danish, wind_forecast_ms=None, solar_forecast_kw=None)),
        "Denmark, forecasts": (denmark, danish),
    }
    results = {"Composite": hours.result, "Denmark, quarter-hours": quarters.result}
    results |= zip(cases, map_jobs(backtest, list(cases.values())), strict=True)
    names, rows = ("self-consumption", "day-ahead", "windkeep"), []
    for name, result in results.items():
        strategies = result["strategies"]
        saving = strategies["no-battery"]["cost"] - strategies["perfect-foresight"]["cost"]
        rows.append([name, fixed(saving), *(percent(strategies[key]["captured"], 1) for key in names)])
    print_table(["Data", "Possible saving", *names], rows)
    print(f"\nThe composite year took {hours.seconds:.0f} s, and the Danish quarter-hours {quarters.seconds:.0f} s")
    captured = {name: result["strategies"]["windkeep"]["captured"] for name, result in results.items()}
    return {
        "captures 88 %": captured["Composite"] >= 0.88,
        "captures 92 % of the Danish year": captured["Denmark, forecasts"] >= 0.92,
        "a year of hours in 60 s": hours.seconds <= 60,
        "a year of quarter-hours in 180 s": quarters.seconds <= 180,
    }
