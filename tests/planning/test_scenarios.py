"""Named cases that other planners get wrong. The battery holds 10 kWh, between SOC 0.1 and 0.9."""

import datetime as dt

import numpy as np
import pytest

from controller.forecast import Forecaster, History, Outlook, Outside
from controller.planning import make_plan
from controller.series import Series
from tests.builders import IDEAL, START_S, make_data, make_site, random_data

NIGHT_RATE = {"periods": [{"start": "00:00", "end": "06:00", "buy": 0.1}]}


@pytest.fixture(params=["dp", "aro"])
def plan(request):
    def solve(data, soc=0.5, end_soc=None, **sections):
        site = make_site(**{"planner": {"solver": request.param}, "battery": IDEAL, **sections})
        return make_plan(site, Outlook.certain(site, data), soc, end_soc=end_soc)

    return solve


def test_soc_starts_below_the_minimum(plan):
    columns = plan(make_data(load=1, slots=3), soc=0.02, end_soc=0, grid={"import_limit_kw": 1.5}).columns
    assert columns["soc"] == pytest.approx([0.07, 0.1, 0.1])
    assert columns["battery_kw"] == pytest.approx([-0.5, -0.3, 0])


def test_soc_starts_above_the_maximum(plan):
    columns = plan(make_data(load=0.4, slots=3), soc=1.0, end_soc=0.9, grid={"export_limit_kw": 0.0}).columns
    assert columns["soc"] == pytest.approx([0.96, 0.92, 0.9])


def test_an_unreachable_end_soc_is_met_as_nearly_as_possible(plan):
    assert plan(make_data(buy=5.0, slots=2), soc=0.1, end_soc=0.9).columns["soc"] == pytest.approx([0.4, 0.7])
    assert plan(make_data(slots=4), end_soc=1.0).columns["soc"][-1] == pytest.approx(0.9)


def test_an_import_limit_that_cannot_be_met_is_passed_as_little_as_possible(plan):
    result = plan(make_data(load=6, slots=2), soc=0.9, end_soc=0, grid={"import_limit_kw": 2, "penalty_per_kwh": 10})
    assert result.columns["grid_kw"] == pytest.approx([3, 3])
    assert result.cost.penalty == pytest.approx(20)


def test_no_export_allowed_with_surplus_wind(plan):
    sections = {"grid": {"export_limit_kw": 0}, "turbine": {"curtailable": True}}
    result = plan(make_data(wind=2, load=0.5, slots=4), **sections)
    assert result.columns["grid_kw"] == pytest.approx(0)
    assert result.columns["soc"][-1] == pytest.approx(0.9)
    assert result.columns["curtail_kw"].sum() == pytest.approx(2)


def test_negative_turbine_output_is_never_curtailed(plan):
    columns = plan(make_data(wind=[-0.02, 1], load=0.5, buy=-0.1, sell=-0.2), turbine={"curtailable": True}).columns
    assert columns["curtail_kw"] == pytest.approx([0, 1])


@pytest.mark.parametrize(
    ("midnight_utc", "hours", "cheap_hours"), [("2025-03-29T23:00Z", 23, 5), ("2025-10-25T22:00Z", 25, 7)]
)
def test_days_of_23_and_25_hours(plan, midnight_utc, hours, cheap_hours):
    data = make_data(
        load=0.2, buy=np.nan, sell=np.nan, slots=hours, start_s=dt.datetime.fromisoformat(midnight_utc).timestamp()
    )
    result = plan(data, soc=0.1, end_soc=0.1, site={"timezone": "Europe/Berlin"}, tariff=NIGHT_RATE)
    assert result.columns["buy_price"].tolist() == [0.1] * cheap_hours + [0.25] * 18
    assert result.cost.total == pytest.approx(0.1 * 0.2 * hours)


def test_prices_that_end_before_the_horizon_are_left_to_the_tariff(plan):
    day = np.where(np.arange(24) < 6, 0.1, 0.4)
    result = plan(make_data(load=0.3, buy=np.append(day, [np.nan] * 24), sell=0), soc=0.1, end_soc=0.1)
    assert result.columns["buy_price"] == pytest.approx(np.append(day, [0.25] * 24))
    # The 8 kWh stored at 0.1 cover the dear hours, and 2.6 kWh of the second day.
    assert result.cost.total == pytest.approx(0.1 * (1.8 + 8) + 0.25 * (7.2 - 2.6))


def test_room_is_left_before_a_negative_price_window(plan):
    buy = np.array([0.2] * 4 + [-0.3] * 3 + [0.2])
    soc = plan(make_data(wind=0.5, load=0.3, buy=buy, sell=buy - 0.15), soc=0.8).columns["soc"]
    assert soc[[3, 6]] == pytest.approx([0.1, 0.9])


def test_no_dumping_and_no_hoarding_at_the_horizon(plan):
    assert plan(make_data(load=0.1, slots=6), soc=0.8, battery={}).columns["battery_kw"] == pytest.approx(0.1)
    assert plan(make_data(slots=24), soc=0.5, battery={}).columns["battery_kw"] == pytest.approx(0)


def test_no_flip_flop_on_near_equal_prices(plan):
    wobble = 1e-5 * (-1) ** np.arange(24)
    idle = plan(make_data(buy=0.2 + 100 * wobble, sell=0.2 + 100 * wobble), end_soc=0.5, battery={})
    assert idle.columns["battery_kw"] == pytest.approx(0)
    covering = plan(make_data(load=0.5, buy=0.3 + wobble), end_soc=0.1, battery={}).columns["battery_kw"]
    assert np.count_nonzero(np.diff(covering > 1e-6)) == 1


def test_near_equal_prices_do_not_flip_the_action_between_replans():
    site, rng = make_site(forecast={"mean_wind_ms": 1, "mean_load_kw": 1}), np.random.default_rng(0)
    for _ in range(10):
        outside = Outside(buy=Series.regular(START_S, 3600, 0.3 + rng.uniform(-3e-4, 3e-4, 48)))
        outlook = Forecaster(site).outlook(START_S, History(site.zone, 2), outside)
        assert make_plan(site, outlook, 0.5).columns["battery_kw"][0] == pytest.approx(1, abs=0.01)


def test_never_charging_and_discharging_at_once(plan):
    """At a negative price that would burn energy for money; a full battery must gain nothing."""
    columns = plan(make_data(buy=-1, sell=-1, slots=1), soc=0.9, end_soc=0.9, battery={}).columns
    assert (columns["battery_kw"][0], columns["grid_kw"][0]) == pytest.approx((0, 0))


@pytest.mark.parametrize("prices", ["negative", "sell above buy", "paid both ways"])
def test_an_uncertain_band_never_buys_above_where_it_sells(prices):
    site, data = make_site(turbine={"curtailable": True}), random_data(0, 48, prices=prices)
    outside = Outside(Series(data.edges_s, data.buy), Series(data.edges_s, data.sell))
    columns = make_plan(site, Forecaster(site).outlook(START_S, History(site.zone, 2), outside), 0.5).columns
    assert (columns["buy_to"] <= np.minimum(columns["cover_to"], columns["sell_to"]) + 1e-9).all()
    assert (columns["store_to"] <= columns["sell_to"] + 1e-9).all()


@pytest.mark.parametrize("solver", ["dp", "aro", "aro-cold"])
def test_the_same_input_gives_the_same_plan(solver):
    site = make_site(
        planner={"solver": solver}, tariff={"demand_charge_per_kw": 5, **NIGHT_RATE}, battery={"depth_exponent": 2}
    )
    first, second = (
        make_plan(site, Forecaster(site).outlook(START_S, History(site.zone, 2), Outside()), 0.5) for _ in range(2)
    )
    assert first.as_dict()["slots"] == second.as_dict()["slots"]


def test_a_worn_out_battery_rests(plan):
    assert plan(random_data(0, 24), battery={"soh": 0.7}).columns["battery_kw"] == pytest.approx(0)


def test_the_backup_reserve_is_filled_and_kept(plan):
    assert plan(make_data(load=1, slots=3), soc=0.3, battery={"reserve_soc": 0.5}).columns["soc"] == pytest.approx(0.5)


def test_the_peak_already_paid_for_is_used_but_not_raised():
    site = make_site(battery=IDEAL, tariff={"demand_charge_per_kw": 10})
    outlook = Outlook.certain(site, make_data(load=[1, 1, 3, 3], buy=[0.1, 0.1, 0.4, 0.4], sell=0))
    result = make_plan(site, outlook, 0.1, end_soc=0.1, peak_kw=2.5)
    assert result.columns["grid_kw"][:2] == pytest.approx([2.5, 2.5])
    assert result.cost.demand == pytest.approx(0)


def test_aro_finds_what_the_dp_cannot_see():
    """With C-rate ageing, a sale over equal prices should be spread out; the DP sees no difference."""
    battery = {"fade_per_cycle": 2e-4, "c_rate_coefficient": 3.0}
    data, costs = make_data(buy=0.6, sell=0.5, slots=8), {}
    for solver in ("dp", "aro"):
        site = make_site(battery=battery, planner={"solver": solver})
        costs[solver] = make_plan(site, Outlook.certain(site, data), 0.9, end_soc=0.1).cost.total
    evenly = -0.5 * 8 * 0.95 + 5000 * 2e-4 * 0.8 * np.exp(3 * 0.1)
    assert costs["aro"] == pytest.approx(evenly, abs=0.05)
    assert costs["dp"] > evenly + 0.3
