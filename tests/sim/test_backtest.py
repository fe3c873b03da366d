import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from controller.config import load_site
from controller.series import read_site_data
from sim.backtest import run_backtest
from tests.builders import make_data, make_site, random_data
from tests.milp import optimum

DP = {"solver": "dp"}


def test_strategies_rank_between_no_battery_and_the_milp():
    site, data = make_site(planner=DP, turbine={"curtailable": True}), random_data(0, 24 * 14)
    rows = run_backtest(site, data).as_dict()["strategies"]
    assert rows["perfect-foresight"]["cost"] == pytest.approx(optimum(site, data, 0.5, 0)[0], abs=0.005)
    assert rows["no-battery"]["cost"] == pytest.approx(optimum(site, data, 0.5, 0, idle=True)[0])
    assert max(rows[name]["captured"] for name in ("self-consumption", "day-ahead")) < rows["windkeep"]["captured"] < 1
    assert rows["windkeep"]["soh"] == pytest.approx(1 - 4e-5 * rows["windkeep"]["cycles"])


@pytest.mark.parametrize(
    ("column", "ahead_h"),
    [("wind_kw", 0), ("load_kw", 0), ("buy", 24), ("sell", 24), ("wind_forecast_ms", 24), ("load_forecast_kw", 24)],
)
def test_changing_later_data_leaves_earlier_decisions_alone(column, ahead_h):
    data, row, strategies = random_data(1, 110), 60, ("day-ahead", "windkeep")
    data = replace(data, wind_forecast_ms=3 + 4 * data.wind_kw, load_forecast_kw=0.9 * data.load_kw)
    changed = getattr(data, column).copy()
    changed[row + ahead_h :] = 0.3 * changed[row + ahead_h :][::-1]
    site = make_site(planner={"iterations": 2})
    first, second = (run_backtest(site, d, strategies).runs for d in (data, replace(data, **{column: changed})))
    for name in strategies:
        assert first[name].battery_kw[:row].tolist() == second[name].battery_kw[:row].tolist()
    assert (first["windkeep"].battery_kw != second["windkeep"].battery_kw).any()


@pytest.mark.parametrize("prices", ["negative", "sell above buy"])
def test_limits_and_switches_hold_in_closed_loop(prices):
    battery = {"reserve_soc": 0.3, "charge_from_grid": False, "export_to_grid": False}
    site = make_site(planner=DP, battery=battery, turbine={"curtailable": True}, grid={"export_limit_kw": 0.5})
    run = run_backtest(site, random_data(2, 200, 900, prices), ["windkeep"]).runs["windkeep"]
    assert 0.3 - 1e-9 <= run.soc.min() < run.soc.max() <= 0.9 + 1e-9
    assert (run.grid_kw[run.battery_kw < -1e-9] <= 1e-9).all()
    assert (run.grid_kw[run.battery_kw > 1e-9] >= -1e-9).all()
    assert run.grid_kw.min() >= -0.5 - 1e-9


def test_a_demand_charge_lowers_the_peak():
    data = random_data(3, 24 * 10)
    plain, charged = (
        run_backtest(make_site(planner=DP, tariff={"demand_charge_per_kw": rate}), data, ["windkeep"]).summary(
            "windkeep"
        )
        for rate in (0, 10)
    )
    assert charged["peak_kw"] < 0.6 * plain["peak_kw"]
    assert charged["demand"] == pytest.approx(10 * charged["peak_kw"])


def test_the_command_writes_a_trace_that_gives_its_bill(windkeep, tmp_path):
    arguments = (
        "bhubaneswar-winter-tou-cheap",
        "--solver",
        "dp",
        "--trace",
        tmp_path / "trace.csv",
        "--sweep",
        "--json",
    )
    result = json.loads(windkeep("backtest", *arguments).stdout)
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    grid_kw, peak = (
        np.array([float(row["grid_kw"]) for row in rows]),
        np.isin(np.arange(24), [7, 8, 9, 10, 17, 18, 19, 20]),
    )
    assert list(rows[0]) == ["time", "battery_kw", "curtail_kw", "grid_kw", "soc"]
    assert result["strategies"]["windkeep"]["bill"] == pytest.approx(
        grid_kw @ np.where(grid_kw > 0, 2 + peak, 1 + 4 * peak)
    )
    by_point = {(row["parameter"], row["factor"]): row for row in result["sweep"]}
    assert by_point["buy", 1.0]["cost"] == pytest.approx(result["strategies"]["windkeep"]["cost"])
    assert by_point["buy", 1.5]["cost"] > by_point["buy", 1.0]["cost"] > by_point["sell", 1.5]["cost"]
    assert by_point["import_limit_kw", 0.5]["cost"] > by_point["import_limit_kw", 1.0]["cost"]


def test_march_and_april_of_the_public_year(shared):
    """The benchmark `closed_loop` runs the whole year."""
    site = load_site(shared / "year" / "site.toml").changed(planner=DP)
    data = read_site_data(site, shared / "year" / "site-year.csv")
    assert run_backtest(site, data.rows(59 * 24, 120 * 24)).summary("windkeep")["captured"] > 0.84


def test_a_source_above_its_rating_is_curtailed_no_further_than_the_load():
    site = make_site(turbine={"rated_kw": 2, "curtailable": True}, battery={"max_charge_kw": 0, "max_discharge_kw": 0})
    data = make_data(wind=2.8, load=2.5, sell=-0.01, slots=2)
    assert run_backtest(site, data, ["self-consumption"]).runs["self-consumption"].grid_kw == pytest.approx(0)
