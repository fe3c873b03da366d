"""Tiers, netting, temporary limits and the day-ahead stance, on cases worked by hand."""

import numpy as np
import pytest

from controller.forecast import Forecaster, History, Outlook, Outside
from controller.model.limits import TemporaryLimit, slot_limits
from controller.model.meter import Metered
from controller.planning import make_plan, month
from controller.planning.day_ahead import dearness
from controller.planning.peak_shaving import PeakShavingPolicy
from controller.planning.planner import solve
from controller.planning.problem import Problem
from sim.backtest import run_backtest
from tests.builders import IDEAL, START_S, make_data, make_site

BIG = IDEAL | {"capacity_kwh": 50, "max_charge_kw": 10, "max_discharge_kw": 10}


def test_a_free_allowance_and_a_capped_feed_in_are_used_up_and_no_more():
    midday, evening = {"start": "11:00", "end": "14:00"}, {"start": "18:00", "end": "21:00"}
    tariff = {
        "buy": 0.3,
        "sell": 0,
        "periods": [midday | {"buy": 0}, evening | {"sell": 0.15}],
        "tiers": [
            midday | {"after_kwh": 24, "per": "day", "buy": 0.3},
            evening | {"after_kwh": 15, "per": "day", "sell": 0.05},
        ],
    }
    site = make_site(battery=BIG, tariff=tariff)
    plan = make_plan(site, Outlook.certain(site, make_data(buy=np.nan, sell=np.nan, slots=24)), 0.2, end_soc=0.2)
    assert plan.columns["grid_kw"][11:14].sum() == pytest.approx(24)
    assert plan.cost.total == pytest.approx(-15 * 0.15 - 9 * 0.05)


@pytest.mark.parametrize(("used_kwh", "buys"), [(0, True), (500, False)])
def test_a_months_tier_that_is_passed_sets_the_price(used_kwh, buys):
    site = make_site(battery=IDEAL, tariff={"tiers": [{"after_kwh": 400, "per": "month", "buy_extra": 0.2}]})
    outlook = Outlook.certain(site, make_data(buy=[0.1, 0.25], sell=[0, 0.2]))
    plan = solve(Problem(site, outlook, 0.1, 0.1, Metered(used_kwh=(used_kwh,))))
    assert plan.columns["battery_kw"] == pytest.approx([-3, 3] if buys else [0, 0])


def test_a_netted_hours_import_is_made_good_within_it():
    data = make_data(load=[6, 0, 0, 0] * 2, buy=0.3, sell=0.04, step_s=900)
    site = make_site(tariff={"netting_minutes": 60}, planner={"step_minutes": 15}, forecast={"mean_wind_ms": 1})
    run = run_backtest(site, data, ["windkeep"]).runs["windkeep"]
    assert run.grid_kw == pytest.approx([3, -1, -1, -1] * 2)
    assert run.cost.energy == pytest.approx(0)


def test_the_battery_prepares_for_an_announced_limit():
    site = make_site(battery=IDEAL)
    outlook, limit = (
        Outlook.certain(site, make_data(load=2, buy=[0.3, 0.2, 0.2])),
        TemporaryLimit(START_S + 3600, START_S + 7200, 0.5),
    )
    assert solve(Problem(site, outlook, 0.1, 0.1, limits=(limit,))).columns["grid_kw"] == pytest.approx([3.5, 0.5, 2])


def test_a_month_is_played_as_worked_by_hand():
    """8 kWh stored and a calm of 1 kW for 16 h. Left alone it runs empty; holding 0.5 kW just lasts."""
    site = make_site(battery=IDEAL, tariff={"demand_charge_per_kw": 10})
    levels = np.tile([0, 8, 0, 8.0], (24, 1))
    limits = slot_limits(site, START_S + 3600 * np.arange(17.0))
    weeks = month.Weeks(
        np.ones((16, 1)), np.ones(16, bool), limits, 99, np.full(24, 0.2), np.zeros(24), levels, 8, 0, 1, 0
    )
    policies = PeakShavingPolicy(np.array([0, 80.0]), 0.01 + 0 * np.ones(2), np.array([0, 0.5]), 0, 0, 1)
    assert month.costs(site, weeks, policies)[0] == pytest.approx([8 * 0.2 + 10, 8 * 0.2 + 5])


def calms(days):
    """Three days of wind, then two of calm, under a steady 1 kW."""
    return make_data(wind=2.0 * (np.arange(24 * days) // 24 % 5 < 3), load=1.0, buy=0.1, sell=0)


def test_aro_holds_a_peak_through_calms_that_outlast_the_battery():
    battery, costs = IDEAL | {"capacity_kwh": 30}, {}
    for solver in ("dp", "aro"):
        site = make_site(
            battery=battery, tariff={"demand_charge_per_kw": 40}, planner={"solver": solver, "replan_minutes": 180}
        )
        costs[solver] = run_backtest(site, calms(12), ["windkeep"]).summary("windkeep")
    # 24 kWh over 48 h leaves 0.5 kW that no plan can avoid.
    assert 0.5 <= costs["aro"]["peak_kw"] < 0.9
    assert costs["aro"]["cost"] < 0.9 * costs["dp"]["cost"]


def test_with_plain_costs_there_is_nothing_to_choose():
    plans = [
        make_plan(
            site := make_site(planner={"solver": solver}),
            Forecaster(site).outlook(START_S, History(site.zone, 2), Outside()),
            0.5,
        )
        for solver in ("dp", "aro")
    ]
    assert plans[0].as_dict()["slots"] == plans[1].as_dict()["slots"]


@pytest.mark.parametrize(
    ("night_price", "per_kw", "expected"),
    [(0.3, 45, 0.5), (0.3, 900, 1.0), (0.1, 11, 0.0), (0.1, 12 + 37.5, 0.5)],
)
def test_a_peak_is_defended_by_what_it_costs_beyond_the_trades_that_a_reserve_forgoes(night_price, per_kw, expected):
    """At the night rate, 2 kWh forgo 30 trades of 0.2 each, and the mean price is 0.25."""
    site = make_site(battery=IDEAL, tariff={"demand_charge_per_kw": per_kw})
    outlook = Outlook.certain(site, make_data(buy=[night_price] * 6 + [0.3] * 18))
    assert dearness(Problem(site, outlook, 0.5)) == pytest.approx(expected, abs=0.01)
