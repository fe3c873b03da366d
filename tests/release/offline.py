"""Probes that need no plant: a program written for the release, and the output of the commands."""

import csv
import dataclasses
import shutil

import numpy as np

from controller import __version__
from controller.config import InputError, Site, load_site, parse_site
from controller.forecast import Forecaster, History, Outlook, Outside
from controller.model import Cost, turbine_power_kw
from controller.planning import Plan, Schedule, SearchResult, make_plan, minimise
from controller.report import Bars, Caption, Line, Plot, Table, render
from controller.series import Finding, Series, SiteData, read_series, read_site_data
from sim.backtest import Backtest, run_backtest
from tests.release.pinning import FIXTURES, one_core, shape, windkeep, windkeep_json

START_S = 1736121600.0  # 2025-01-06 00:00 UTC
SITE = """
turbine = { rated_kw = 2.0 }
battery = { capacity_kwh = 10.0, max_charge_kw = 3.0, max_discharge_kw = 3.0, cost_per_kwh = 300.0 }
tariff = { buy = 0.3, sell = 0.05, periods = [{ start = "00:00", end = "06:00", buy = 0.1 }] }
planner = { solver = "dp", step_minutes = 60, horizon_hours = 6 }
"""
STUDIES = {
    "size": SITE + "[size]\ndispatch = 'self-consumption'\ndays = 7\nscenarios = 2\nsizes = 2\niterations = 1",
    "finance": "extends = 'grid-4gw'",
    "expand": "extends = 'farm-75mw'\n[expand]\ndays = 28\npopulation = 4\niterations = 1\npenalty_sweep = [2]",
    "ann": SITE + "[ann]\ndays = 28",
    "adequacy": "extends = 'rts79-wind'\n[adequacy]\nyears = 2\nsweep_years = 2\ncorrelation_sweep = [0, 0.5]\n"
    "storage_sweep_mwh = [50, 100]\nwind_share_sweep = [0.1]",
}
SCENARIO = """
duration_s = 4
events = [{ at_s = 0, soc = 0.5, wind_speed_ms = 0, load_kw = 1 }]
expect = [{ from_s = 2, value = "soc", min = 0.4, max = 0.6 }]
"""


def write_inputs(folder, hours=48):
    """Synthetic days: wind by night, and a steady load."""
    rows = [f"2025-01-{6 + h // 24:02}T{h % 24:02}:00Z,{2.0 if h % 24 < 4 else 0.0},0.8" for h in range(hours)]
    (folder / "days.csv").write_text("\n".join(["time,wind_kw,load_kw", *rows]))
    (folder / "site.toml").write_text(SITE)
    return folder / "site.toml", folder / "days.csv"


def _floats(values):
    return np.asarray(values, dtype=float).tolist()


def _planning(site, data):
    plan = make_plan(site, Outlook.certain(site, data), 0.5, end_soc=0.5, peak_kw=0.0)
    assert isinstance(plan, Plan)
    assert isinstance(plan.schedule, Schedule)
    facts = {f"plan.cost.{part}": float(getattr(plan.cost, part)) for part in ("energy", "wear", "penalty", "demand")}
    facts["plan.cost.total"] = float(plan.cost.total)
    facts |= {f"plan.columns.{name} length": len(values) for name, values in plan.columns.items()}
    facts |= {f"schedule.{name}": _floats(getattr(plan.schedule, name)[:8]) for name in ("edges_s", "buy", "sell")}
    history = History(site.zone, 7)
    history.add(START_S - 7200, 3600, 1.0, 0.8)
    history.add(start_s=START_S - 3600, seconds=3600, wind_kw=1.0, load_kw=0.8)
    buy, sell, wind_ms, load_kw = (Series(data.edges_s, np.full(48, value)) for value in (0.21, 0.03, 7.0, 0.9))
    for how, outside in {
        "by position": Outside(buy, sell, wind_ms, load_kw),
        "by keyword": Outside(buy=buy, sell=sell, wind_ms=wind_ms, load_kw=load_kw),
        "empty": Outside(),
    }.items():
        uncertain = make_plan(site, Forecaster(site).outlook(START_S, history, outside), soc=0.5).schedule
        facts[f"prices with Outside {how}"] = _floats([uncertain.buy[0], uncertain.sell[0]])
        facts[f"Outside {how} has"] = [getattr(outside, n) is not None for n in ("buy", "sell", "wind_ms", "load_kw")]
    return facts | shape("plan.as_dict()", plan.as_dict())


def _backtests(site, data):
    arrays = {name: getattr(data, name) for name in ("edges_s", "wind_kw", "load_kw", "buy", "sell")}
    unpriced = arrays | {"buy": np.full(48, np.nan), "sell": np.full(48, np.nan)}
    facts = {f"data.{name}": _floats(values[:8]) for name, values in arrays.items() if name not in ("buy", "sell")}
    for how, given in {
        "read": data,
        "by position": SiteData(*arrays.values()),
        "unpriced": SiteData(**unpriced),
    }.items():
        backtest = run_backtest(site, given, strategies=["no-battery", "self-consumption"])
        assert isinstance(backtest, Backtest)
        for name, row in backtest.as_dict()["strategies"].items():
            facts |= {f"backtest of data {how}: {name} {key}": float(row[key]) for key in ("cost", "bill", "peak_kw")}
    return facts


def program(folder):
    site_path, data_path = write_inputs(folder)
    site, cost = load_site(site_path), Cost(1.0, 2.0, 4.0, 8.0)
    data, finding = read_site_data(site, data_path), read_series(data_path, "load", column="load_kw", scale=2)
    found = minimise(
        lambda x: ((x - 1) ** 2).sum(axis=1), np.zeros(2), np.full(2, 3), population=20, iterations=80, seed=1
    )
    assert isinstance(site, Site)
    assert isinstance(finding, Finding)
    assert isinstance(found, SearchResult)
    assert isinstance(__version__, str)
    try:
        parse_site({})
    except InputError:
        refused = True
    else:
        refused = False
    blocks = ["Text", Caption("Said"), Table("Grid", ["a"], [["1"]]), Bars("Piles", "kW", ["a"], {"b": [1.0]})]
    page = render("Title", [*blocks, Plot("Course", "kW", [Line("Wind", [0, 1], [1, 2])])])
    return {
        **_planning(site, data),
        **_backtests(site, data),
        **shape("finding.as_dict()", finding.as_dict()),
        "an empty site is refused": refused,
        "changed": [site.changed(turbine={"rated_kw": 5.0}).turbine.rated_kw, site.turbine.rated_kw],
        "power curve": _floats(turbine_power_kw(site.turbine, np.array([2.0, 7.5, 15.0, 30.0]))),
        "Cost": [cost.energy, cost.wear, cost.penalty, cost.demand, cost.total, Cost(wear=3.0).total],
        "Cost as a dataclass": dataclasses.replace(cost, wear=0.0).total,
        "finding": [*_floats(finding.series.values[:2]), float(finding.series.edges_s[0]), list(finding.notes)],
        "means": _floats(Series(edges_s=np.arange(3.0), values=np.array([1.0, 3.0])).means(np.array([0.0, 2.0]))),
        "minimise": [*_floats(found.x.round(1)), round(found.cost, 2), len(found.history) > 1, found.evaluations > 0],
        "page shows": [word in page for word in ("Title", "Text", "Said", "Grid", "Piles", "Course", "<svg")],
    }


def columns(name, text):
    return {f"{name} column {place}": title for place, title in enumerate(next(csv.reader(text.splitlines())), 1)}


def outputs(folder):
    site, data = write_inputs(folder, hours=6)
    (folder / "short.toml").write_text(SCENARIO)
    gappy = folder / "gappy.csv"
    gappy.write_text("time,load_kw\n" + "".join(f"2025-01-06T{h:02}:00Z,1\n" for h in (0, 1, 2, 3, 12, 13, 14)))
    network, trace = ("--network", FIXTURES / "levelling.json"), folder / "trace.csv"
    runs = {
        "plan": ("plan", site, "--forecast", data, "--soc", 0.4, "--end-soc", 0.5),
        "plan from now": ("plan", site, "--solver", "aro"),
        "inspect": ("inspect", gappy, "--as", "load", "--gaps", "skip"),
        "backtest": ("backtest", site, "--data", data, *network, "--sweep", "--trace", trace),
        "hil": ("hil", folder / "short.toml"),
        "hil --list": ("hil", "--list"),
        "demo": ("demo", "--days", 0.005, "--site", shutil.copy(FIXTURES / "farm.toml", folder)),
    }
    with one_core():
        printed = {name: windkeep_json(*arguments) for name, arguments in runs.items()}
    facts = {fact: value for name, result in printed.items() for fact, value in shape(name, result).items()}
    windkeep("init", folder / "new.toml")
    facts["init writes a site"] = isinstance(load_site(folder / "new.toml"), Site)
    facts["the network's bill"] = float(printed["backtest"]["strategies"]["network"]["bill"])
    return facts | columns("--trace", trace.read_text())


def study(folder, kind, *arguments):
    (folder / "study.toml").write_text(STUDIES[kind])
    with one_core():
        return windkeep_json("study", kind, folder / "study.toml", *arguments)


def studies(folder):
    return {fact: value for kind in STUDIES for fact, value in shape(kind, study(folder, kind)).items()}
