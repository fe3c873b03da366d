"""Share of the perfect-foresight saving captured over a year."""

from dataclasses import replace

from benchmarks.tools import WINDKEEP, danish_year, measure, public_year, with_gefcom_wind, with_texas_wind
from controller.cli.output import fixed, percent, print_table
from sim.backtest import run_backtest
from sim.parallel import map_jobs


def backtest(case):
    return run_backtest(*case).as_dict()


def run(options):
    site, year = public_year(options)
    denmark, danish = danish_year(options)
    command = [
        *WINDKEEP,
        "backtest",
        options.data / "year" / "site.toml",
        "--data",
        options.data / "year" / "site-year.csv",
    ]
    default, dp = measure(*command, "--json"), measure(*command, "--json", "--solver", "dp")
    gefcom = with_gefcom_wind(options, site, year)
    others = {
        "Texas wind": with_texas_wind(options, site, year),
        "GEFCom wind, history only": replace(gefcom, wind_forecast_ms=None),
        "GEFCom wind, weather forecasts": gefcom,
    }
    exact = site.changed(planner={"solver": "dp"})
    results = {"composite year": default.result, "composite year (dp)": dp.result}
    cases = {f"{name} (dp)": (exact, data) for name, data in others.items()}
    cases["Danish wind and sun, forecasts"] = denmark, danish
    unforecast = replace(danish, wind_forecast_ms=None, solar_forecast_kw=None)
    cases["Danish wind and sun, history only (dp)"] = denmark.changed(planner={"solver": "dp"}), unforecast
    results |= zip(cases, map_jobs(backtest, list(cases.values())), strict=True)
    names = ("self-consumption", "day-ahead", "windkeep")
    rows = []
    for name, result in results.items():
        strategies = result["strategies"]
        saving = strategies["no-battery"]["cost"] - strategies["perfect-foresight"]["cost"]
        rows.append([name, fixed(saving), *(percent(strategies[key]["captured"], 1) for key in names)])
    print_table(["Data", "Possible saving", *names], rows)
    print(f"\nThe composite year took {default.seconds:.0f} s by default and {dp.seconds:.0f} s with dp")
    captured = {name: result["strategies"]["windkeep"]["captured"] for name, result in results.items()}
    return {
        "captures 88 %": captured["composite year"] >= 0.88,
        "captures 92 % of the Danish year": captured["Danish wind and sun, forecasts"] >= 0.92,
        "a year in 300 s": default.seconds <= 300,
        "a year in 60 s with dp": dp.seconds <= 60,
    }
