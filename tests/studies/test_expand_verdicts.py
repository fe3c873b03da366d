"""What `expand` concludes, on synthetic cases worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from controller.config import InputError
from controller.model.ageing import HOURS_PER_YEAR
from sim.studies import hawks, power_flow, swarms
from sim.studies.expand.bids import day_ahead_kw
from sim.studies.expand.farm import Farm, as_weeks, without_warm_up
from sim.studies.expand.run import _farms, run
from sim.studies.expand.settings import Expand
from sim.studies.expand.value import Valuer
from sim.studies.study import Study
from tests.builders import IDEAL, make_data, make_site, site_tables

HOURS = 4 * 168
ANNUITY = 1 / 1.1 + 1 / 1.21
PLANT = {
    "turbine": {"rated_kw": 200.0, "cut_in_ms": 2, "rated_ms": 12},
    "battery": {**IDEAL, "soc_min": 0, "soc_max": 1, "calendar_fade_per_year": 0, "cost_per_kwh": 100},
    "tariff": {"buy": 0.1, "sell": 0.1},
}
SITE = make_site(**PLANT)


def settings(**keys):
    table = {"transformer": {"rating_kva": 1000, "cost": 5000}, "added_turbines": 1, "turbine_cost_per_kw": 100}
    search = {"population": 6, "iterations": 4, "penalty_sweep": []}
    return Expand(**table | search | {"years": 2, "discount_rate": 0.1, "upkeep": 0.02} | keys)


def farm(pattern_kw, forecast_kw=None, price=0.1, **keys):
    supply_kw, price, ambient_c = (as_weeks(np.resize(np.array(x, float), HOURS)) for x in (pattern_kw, price, 15))
    told_kw = None if forecast_kw is None else as_weeks(np.resize(np.array(forecast_kw, float), HOURS))
    return Farm(SITE, settings(**keys), supply_kw, price, ambient_c, np.zeros(price.shape, int), 120.0, told_kw)


def npv(farm, kwh=0.0, kw=0.0):
    valuer = Valuer(farm)
    return -valuer.losses(np.array([[kwh, kw]]) / valuer.largest)[0]


def test_a_steady_farm_is_worth_its_sales_less_upkeep_and_capital():
    income = 100 * (0.1 + 0.01) * HOURS_PER_YEAR - 0.02 * 25_000
    assert npv(farm([100], certificate_per_kwh=0.01)) == pytest.approx(income * ANNUITY - 25_000)


def test_a_battery_earns_the_penalties_it_saves_and_none_under_a_perfect_forecast():
    # A bid of 100 kW is paid for 100 in one hour and 100 - 2 x 50 in the next. The battery makes it 100 in both.
    blind, told = (farm([50, 150], forecast, battery_cost_per_kw=20) for forecast in (None, [50, 150]))
    # 10,000 of cells that never wear and are sold at the end, 1000 of inverter, and 3 % of both a year.
    cost = 11_000 + 330 * ANNUITY - 10_000 / 1.21
    penalties = 50 * 0.1 * HOURS_PER_YEAR * ANNUITY
    assert npv(blind, 100, 50) - npv(blind) == pytest.approx(penalties - cost, rel=1e-5)
    assert npv(told) - npv(blind) == pytest.approx(penalties, rel=1e-5)
    assert npv(told, 100, 50) - npv(told) == pytest.approx(-cost, rel=1e-5)


@pytest.mark.parametrize(("penalty", "surplus", "bid_kw"), [(2, 0, 100), (4, 0, 60), (1.2, 0, 140), (1.1, 0.9, 100)])
@pytest.mark.parametrize("forecast_kw", [None, [120]])
def test_the_bid_is_the_quantile_that_the_penalty_calls_for(penalty, surplus, bid_kw, forecast_kw):
    case = farm([60, 100, 140], forecast_kw, shortfall_penalty=penalty, surplus_price=surplus)
    assert case.bids_kw(0.0) == pytest.approx(bid_kw)


def test_errors_are_learned_for_each_size_of_forecast():
    assert without_warm_up(farm([30, 140], [20, 180]).bids_kw(0.0))[:2, 0, 0] == pytest.approx([30, 140])


def test_no_bid_knows_its_own_week():
    forecast_kw, supply_kw = np.full((216, 1, 2), 100.0), np.tile([90.0, 130.0], (216, 1, 1))
    assert day_ahead_kw(supply_kw, forecast_kw, 0.5)[-1, 0] == pytest.approx([130, 90])


def test_an_hour_with_no_forecast_takes_the_seasonal_bid_and_a_negative_price_none():
    case = farm([60, 100, 140], [np.nan, 100, 140], price=[0.1, -0.1, 0.1])
    assert without_warm_up(case.bids_kw(0.0))[:3, 0, 0] == pytest.approx([100, 0, 140])


def test_more_turbines_scale_the_winds_forecast_and_not_the_suns():
    site, data = make_site(**PLANT, solar={"rated_kw": 50.0}), make_data(wind=90, slots=HOURS)
    data = replace(data, wind_forecast_ms=np.full(HOURS, 7.0), solar_kw=np.full(HOURS, 30.0))
    for told_kw, sun_kw in ((np.full(HOURS, 20.0), 20), (None, 30)):
        farms = _farms(site, settings(), replace(data, solar_forecast_kw=told_kw))
        assert [each.forecast_kw.mean() for each in farms.values()] == pytest.approx([100 + sun_kw, 200 + sun_kw])


@pytest.fixture
def conclude(tmp_path, monkeypatch):
    """Output that swings between 40 and 160 kW, the other way round each day, and is forecast exactly or not at all."""
    monkeypatch.setattr(power_flow, "lacking_extra", lambda: "No power flow.")
    monkeypatch.setattr(swarms, "scan", lambda cost, _: hawks.minimise(cost, 2, 4, 1, 0))  # only a cross-check
    monkeypatch.setattr("sim.studies.expand.run.map_jobs", lambda work, jobs, _: [work(job) for job in jobs])

    def outcome(forecast=True, **keys):
        rows = ["time,wind_kw,load_kw" + ",wind_forecast_kw" * forecast]
        for hour in range(HOURS):
            kw = (40, 160)[(hour + hour // 24) % 2]
            rows.append(f"2025-01-{1 + hour // 24:02}T{hour % 24:02}:00Z,{kw},1" + f",{kw}" * forecast)
        (tmp_path / "farm.csv").write_text("\n".join(rows))
        tables = site_tables(**PLANT, data={"series": "farm.csv"})
        return run(Study("farm", settings(**keys), tables, tmp_path, {}), lambda *_: None)

    return outcome


def test_with_a_forecast_it_adds_turbines_and_drops_the_battery_that_seasonal_bids_would_buy(conclude):
    outcome = conclude()
    gain = (100 * 0.1 * HOURS_PER_YEAR - 400) * ANNUITY - 20_000
    assert outcome.conclusion.startswith(
        f"Add 200 kW of turbines and no battery: bidding on the day-ahead forecast, that raises the NPV by {gain:,.0f} "
    )
    assert outcome.blocks[0].series["Gain"] == pytest.approx([0, gain, gain])
    worth = {method: farms["baseline"]["battery_adds"] for method, farms in outcome.result["by_bidding"].items()}
    assert worth["day-ahead"] == 0
    assert worth["seasonal"] == pytest.approx(60 * 0.1 * HOURS_PER_YEAR * ANNUITY, rel=0.15)


def test_dear_turbines_are_not_bought(conclude):
    said = conclude(turbine_cost_per_kw=2000, bidding="seasonal").conclusion
    assert "kWh battery and no turbines: bidding once for each season and hour" in said
    assert said.endswith("does not repay its cost.")


def test_day_ahead_bids_without_a_forecast_are_refused(conclude):
    with pytest.raises(InputError, match=r"expand\.bidding: day-ahead bids need"):
        conclude(forecast=False, bidding="day-ahead")
