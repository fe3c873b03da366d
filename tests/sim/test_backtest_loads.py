"""Flexible loads in backtests, on synthetic days that can be worked by hand."""

import datetime as dt
import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.tools import write_series
from sim.backtest import run_backtest
from sim.backtest.foresight import Foresight
from sim.backtest.needs import account, credit, served
from sim.backtest.timer import timers
from tests.builders import make_data, make_site

HEATER = {"kind": "switch", "power_kw": 2.0, "energy_kwh": 3.0}
DUMP = {"kind": "variable", "power_kw": 1.0, "value_per_kwh": 0.15}
NO_BATTERY = {"max_charge_kw": 1e-6, "max_discharge_kw": 1e-6}


def site_with(**load):
    return make_site(battery=NO_BATTERY, loads={"tank": load}, planner={"solver": "dp"})


def hours(count, usual=0.0, **others):
    values = np.full(count, usual)
    for hour, value in others.items():
        values[int(hour[1:])] = value
    return values


def test_a_timer_starts_at_the_hour_that_is_cheapest_over_all_the_days():
    buy = hours(48, 0.3, h2=0.1, h3=0.2, h26=0.1, h27=0.2, h40=0.0)
    result = run_backtest(site_with(**HEATER), make_data(buy=buy), ["no-battery", "self-consumption"])
    assert result.timers == {"tank": "02:00"}
    for name, run in result.runs.items():
        assert run.loads_kw["tank"] == pytest.approx(hours(48, h2=2, h3=1, h26=2, h27=1))
        assert result.summary(name)["bill"] == pytest.approx(2 * (2 * 0.1 + 0.2), abs=1e-4)
        assert result.summary(name)["loads"]["tank"]["needs_met"] == 2


def test_a_late_timer_finishes_in_the_night_when_the_clocks_go_forward():
    site = make_site(
        site={"timezone": "Europe/Berlin"},
        loads={"tank": HEATER | {"start": "22:00", "end": "03:00", "energy_kwh": 4.0}},
    )
    start_s = dt.datetime(2025, 3, 29, 12, tzinfo=site.zone).timestamp()
    data = make_data(buy=hours(24, 0.3, h13=0.0), start_s=start_s)
    assert [window.kwh for window in served(site, data, "tank", timers(site, data)["tank"].power_kw)] == [4.0]


def test_energy_counts_only_in_its_window_and_only_once():
    site, data = site_with(**HEATER, start="10:30", end="10:30"), make_data(slots=48)
    windows = served(site, data, "tank", hours(48, h10=2, h34=1))
    assert [(window.kwh, window.whole) for window in windows] == [(1, False), (2, True), (0, False)]
    site = site_with(**DUMP, energy_kwh=1.5, start="10:00", end="14:00")
    assert credit(site, data, "tank", hours(48, h9=1, h10=1, h11=1, h35=1)) == pytest.approx(0.15 * 2.5)


def test_a_need_that_the_import_limit_forbids_is_missed():
    site = site_with(**HEATER | {"kind": "variable"}, start="10:00", end="12:00").changed(grid={"import_limit_kw": 1.0})
    result = run_backtest(site, make_data(slots=24), ["diverter", "windkeep", "perfect-foresight"])
    for name in result.runs:
        load = result.summary(name)["loads"]["tank"]
        assert (load["needs_met"], load["needs_missed"], load["short_kwh"]) == (0, 1, pytest.approx(1.0, abs=0.01)), (
            name
        )
        assert load["by_hour_kwh"] == pytest.approx(hours(24, h10=1, h11=1), abs=0.01)


def test_a_window_with_a_gap_is_not_judged():
    data = replace(make_data(slots=48), skipped=np.arange(48) < 23)
    load = account(run_backtest(site_with(**HEATER), data, ["no-battery"]).runs["no-battery"], "tank")
    assert (load["needs_met"], load["needs_missed"]) == (1, 0)


def test_windkeep_and_foresight_follow_cheap_hours_that_a_timer_cannot():
    buy = hours(48, 0.3, h2=0.1, h3=0.2, h40=0.1, h41=0.2)
    result = run_backtest(site_with(**HEATER), make_data(buy=buy))
    bills = {name: result.summary(name)["bill"] for name in ("no-battery", "windkeep", "perfect-foresight")}
    assert bills == pytest.approx({"no-battery": 1.3, "windkeep": 0.8, "perfect-foresight": 0.8}, abs=1e-3)
    assert result.as_dict()["foresight"]["kind"] == "best-known"


def test_the_diverter_takes_the_surplus_and_buys_the_rest_at_the_last():
    data = make_data(wind=hours(24, h5=1.0))
    result = run_backtest(site_with(**HEATER | {"kind": "variable"}), data, ["diverter"])
    assert result.runs["diverter"].loads_kw["tank"] == pytest.approx(hours(24, h5=1, h23=2), abs=1e-3)


def test_worth_is_a_credit_apart_from_the_bill():
    result = run_backtest(site_with(**DUMP), make_data(wind=hours(24, h5=2.0, h6=2.0)))
    assert result.timers == {"tank": None}
    for name in ("diverter", "windkeep", "perfect-foresight"):
        summary = result.summary(name)
        assert [summary[key] for key in ("bill", "credit", "cost")] == pytest.approx([-0.16, 0.3, -0.46], abs=1e-3)


def test_foresight_does_not_take_over_a_run_that_is_cheap_by_missing_a_need():
    run = run_backtest(site_with(**HEATER), make_data(slots=24), ["no-battery"]).runs["no-battery"]
    idle = replace(run, data=make_data(slots=24), loads_kw={"tank": np.zeros(24)})
    assert Foresight(run, None, "searched").against([idle]).run is run


def test_the_command_shows_the_loads_and_a_study_says_that_it_times_them(tmp_path, windkeep):
    site, trace, page = tmp_path / "site.toml", tmp_path / "trace.csv", tmp_path / "page.html"
    site.write_text(
        "[turbine]\nrated_kw = 2\n[battery]\ncapacity_kwh = 5\nmax_charge_kw = 1\nmax_discharge_kw = 1\n"
        'cost_per_kwh = 100\n[tariff]\nbuy = 0.3\nsell = 0.05\n[planner]\nsolver = "dp"\nstep_minutes = 60\n'
        '[loads.tank]\nkind = "block"\npower_kw = 2\nenergy_kwh = 4\n'
    )
    data = write_series(tmp_path / "data.csv", make_data(buy=hours(24, 0.3, h2=0.1, h3=0.1)))

    def said(*words):
        result = windkeep(*words, "--data", data)
        assert result.returncode == 0, result.stderr
        return " ".join(result.stdout.split())

    assert "tank at 02:00" in said("backtest", site, "--trace", trace, "--report", page)
    assert np.genfromtxt(trace, delimiter=",", names=True)["loadstankkw"] == pytest.approx(hours(24, h2=2, h3=2))
    assert "When tank ran" in page.read_text()
    assert "timers" in json.loads(said("study", "finance", site, "--json"))["flexible_loads"]
