"""Plans for a battery with losses and tapers, against a slow and obvious DP, and on cases worked by hand."""

import numpy as np
import pytest

from controller.forecast import Forecaster, History, Outlook, Outside
from controller.planning import make_plan
from controller.planning.planner import solve
from controller.planning.problem import Problem
from tests.builders import START_S, make_data, make_site, random_data

LOSSES = {"charge_loss_kw": [0.055, -0.009, 0.107], "discharge_loss_kw": [0.058, -0.011, 0.113], "standby_kw": 0.012}
NIGHT_RATE = {"buy": 0.3, "sell": 0.04, "periods": [{"start": "00:00", "end": "05:00", "buy": 0.08}]}
CALM = {"mean_wind_ms": 1, "mean_load_kw": 0.8}


def slow_optimum(data, steps=800):
    """From and to 5 kWh, between 1 and 9. Every pair of energies is tried, and its power read off a fine table."""
    energies, powers = np.linspace(1, 9, steps + 1), np.linspace(0, 3, 30_001)
    x, wear = powers / 3, 150 * 0.00004 / 0.3
    stored = (powers - (0.055 - 0.009 * x + 0.107 * x**2)) * 0.95
    drawn = (powers + 0.058 - 0.011 * x + 0.113 * x**2) / 0.95
    gain = energies[None] - energies[:, None]
    power = np.where(
        gain > 0, -np.interp(gain, stored, powers, right=np.nan), np.interp(-gain, drawn, powers, np.nan, np.nan)
    )
    power[np.diag_indices(steps + 1)] = -0.012
    cost_to_go = np.where(energies >= 5 - 1e-9, 0, np.inf)
    for net, buy, sell in zip((data.load_kw - data.wind_kw)[::-1], data.buy[::-1], data.sell[::-1], strict=True):
        cost = np.where(net > power, buy, sell) * (net - power) + wear * np.maximum(-gain, 0)
        cost_to_go = np.nanmin(cost + cost_to_go, axis=1)
    return cost_to_go[steps // 2]


@pytest.mark.parametrize(("seed", "prices"), [(0, "ordinary"), (1, "ordinary"), (2, "negative"), (3, "sell above buy")])
def test_a_certain_plan_is_as_good_as_the_slow_one(seed, prices):
    site, data = make_site(battery=LOSSES), random_data(seed, 24, prices=prices)
    plan, best = make_plan(site, Outlook.certain(site, data), 0.5, end_soc=0.5), slow_optimum(data)
    net_kw = data.load_kw - data.wind_kw + 0.012
    saving = np.where(net_kw > 0, data.buy, data.sell) @ net_kw - best
    assert plan.columns["soc"][-1] >= 0.5 - 1e-6
    assert -0.02 <= (plan.cost.total - best) / saving <= 0.01


@pytest.mark.parametrize(("load_kw", "runs"), [(0.09, False), (0.9, True)])
def test_a_trade_that_the_idle_loss_would_eat_is_left(load_kw, runs):
    site = make_site(battery=LOSSES | {"standby_kw": 0})
    data = make_data(load=load_kw, buy=np.where(np.arange(24) < 5, 0.2, 0.3), sell=0.04)
    assert make_plan(site, Outlook.certain(site, data), 0.1, end_soc=0.1).columns["battery_kw"].any() == runs


def night_plan(battery, soc, hour=0, **keywords):
    site = make_site(battery=battery, tariff=NIGHT_RATE, forecast=CALM, planner={"step_minutes": 15})
    outlook = Forecaster(site).outlook(START_S + 3600 * hour, History(site.zone, 2), Outside())
    return solve(Problem(site, outlook, soc, **keywords)).columns


def test_a_tapered_charge_starts_early_enough():
    curve = [[0.6, 3], [0.6, 2.25], [0.9, 2.25], [0.9, 0.94]]
    columns = night_plan({"soc_max": 1, "charge_kw_by_soc": curve}, 0.1)
    assert columns["soc"][19] > 0.995
    assert columns["battery_kw"][:20][columns["soc"][:20] > 0.93].min() >= -0.94 - 1e-3


def test_a_balancing_charge_is_made_at_the_cheap_time():
    site_soc = night_plan({"soc_max": 1, "capacity_kwh": 30, "max_charge_kw": 8}, 0.5, hour=12)["soc"]
    due_soc = night_plan(
        {"soc_max": 1, "capacity_kwh": 30, "max_charge_kw": 8}, 0.5, 12, full_by_s=START_S + 36 * 3600
    )["soc"]
    assert site_soc.max() < 0.95
    assert 48 <= np.argmax(due_soc > 0.999) < 68


@pytest.mark.parametrize("losses", [{}, LOSSES])
@pytest.mark.parametrize(("refill", "first_slot"), [("now", range(1)), ("cheap", range(24, 44))])
def test_the_reserve_is_refilled_when_the_owner_says(refill, first_slot, losses):
    columns = night_plan({"reserve_soc": 0.2, "refill": refill, **losses}, 0.14, hour=18)
    assert np.argmax(columns["battery_kw"] < -0.05) in first_slot
