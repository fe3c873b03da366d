"""No price is invented: the tariff holds outside published rows, and a guess is marked. All data is synthetic."""

import numpy as np
import pytest

from controller.config.data import Data
from controller.control.accounting.prices import PricesNow
from controller.forecast import Outlook, Outside
from controller.forecast.prices import complete_prices, planning_prices, with_all_prices
from controller.model.calendar import iso
from controller.planning import make_plan
from controller.series import Series, read_site_data
from sim.backtest.hindsight import Hindsight
from tests.builders import IDEAL, START_S, make_data, make_site

SITE = make_site()
DAY = 0.2 + np.arange(24) / 100
FEES = {"buy_fee": 0.06, "periods": [{"start": "17:00", "end": "20:30", "buy_fee": 0.16}]}


def hours(first, last):
    return START_S + 3600 * np.arange(first, last + 1.0)


def hourly(values, first=0):
    return Series.regular(START_S + 3600 * first, 3600, values)


def written(path, header, rows):
    path.write_text(f"time,{header}\n" + "".join(f"{iso(START_S + 3600 * hour)},{row}\n" for hour, row in rows.items()))
    return path


def days(tmp_path, count):
    return written(tmp_path / "days.csv", "wind_kw,load_kw", dict.fromkeys(range(24 * count), "0,0.4"))


def test_a_one_off_price_is_paid_once(tmp_path):
    event = written(tmp_path / "event.csv", "buy_price,sell_price", dict.fromkeys((17, 18), "1.3,1.04"))
    site = make_site(tariff={"prices_file": event}, planner={"solver": "dp"})
    data = read_site_data(site, days(tmp_path, 3))
    assert with_all_prices(site, data).sell.tolist() == [0.08] * 17 + [1.04] * 2 + [0.08] * 53
    grid_kw = make_plan(site, Outlook.certain(site, data), 0.9).columns["grid_kw"]
    assert np.flatnonzero(grid_kw < -1e-6).tolist() == [17, 18]
    assert Outlook.certain(site, data.rows(0, 24)).sell[24:].tolist() == [0.08] * 24
    told = Hindsight(site, data).outside(START_S + 18 * 3600)
    _, sell, guessed = planning_prices(site, hours(18, 66), told.buy, told.sell)
    assert (sell.tolist(), guessed.any()) == ([1.04] + [0.08] * 47, False)


def test_the_days_after_a_holiday_are_working_days(tmp_path):
    holiday = written(tmp_path / "holiday.csv", "buy_price", dict.fromkeys(range(24), 0.1))
    tariff = {"buy": 0.1, "periods": [{"start": "08:00", "end": "22:00", "buy": 0.3}], "prices_file": holiday}
    site = make_site(tariff=tariff, battery=IDEAL, planner={"solver": "dp"})
    plan = make_plan(site, Outlook.certain(site, read_site_data(site, days(tmp_path, 3))), 0.1, end_soc=0.1)
    expected = [0.1] * 24 + ([0.1] * 8 + [0.3] * 14 + [0.1] * 2) * 2
    assert plan.columns["buy_price"] == pytest.approx(expected)
    assert plan.cost.total == pytest.approx(72 * 0.4 * 0.1)
    assert planning_prices(site, hours(0, 72), hourly([0.1] * 24), None)[0] == pytest.approx(expected)


def test_the_tariff_holds_between_events_and_in_the_rest_of_a_slot(tmp_path):
    events = written(tmp_path / "events.csv", "buy_price", dict.fromkeys((1, 2, 4, 5), 1.0))
    site = make_site(tariff={"prices_file": events})
    assert with_all_prices(site, read_site_data(site, days(tmp_path, 1))).buy[:6].tolist() == [0.25, 1, 1] * 2
    half_hour = Series.regular(START_S + 1800, 1800, [1.0])
    assert complete_prices(SITE, hours(0, 2), half_hour, None)[0] == pytest.approx([0.625, 0.25])


@pytest.mark.parametrize("rows", [{}, {100: 1.0, 101: 1.0}])
def test_a_prices_file_need_have_nothing_for_the_data(tmp_path, rows):
    site = make_site(tariff={"prices_file": written(tmp_path / "events.csv", "buy_price", rows)})
    assert np.isnan(read_site_data(site, days(tmp_path, 1)).buy).all()


@pytest.mark.parametrize("way", ["own file", "series file", "prices_file"])
def test_fees_by_period_are_added_once_and_before_tax(tmp_path, way):
    spot = written(tmp_path / "spot.csv", "wind_kw,load_kw,buy_price", {h: f"0,1,{DAY[h]}" for h in range(24)})
    site = make_site(tariff=FEES | ({"prices_file": spot} if way == "prices_file" else {}))
    source = Data().overridden(
        series=spot if way == "series file" else days(tmp_path, 1),
        buy=f"{spot},column=buy_price,fee=0.01,tax=0.25" if way == "own file" else None,
    )
    summed = DAY + np.array([0.06] * 17 + [0.16] * 3 + [0.11] + [0.06] * 3)
    outlook = Outlook.certain(site, read_site_data(site, source))
    assert outlook.buy[:24] == pytest.approx((summed + 0.01) * 1.25 if way == "own file" else summed)


@pytest.mark.parametrize("key", ["buy", "buy_fee"])
def test_a_note_says_when_spot_prices_hide_the_periods(tmp_path, key):
    site = make_site(tariff={"periods": [{"start": "17:00", "end": "21:00", key: 0.17}]})
    spot = written(tmp_path / "spot.csv", "price EUR/kWh", dict(enumerate(DAY)))
    notes = read_site_data(site, Data().overridden(series=days(tmp_path, 1), buy=spot)).notes
    assert any("set buy_fee" in note for note in notes) == (key == "buy")


def test_a_market_is_guessed_for_plans_and_never_for_the_books():
    spot, nothing = hourly(np.tile(DAY, 2)), hourly(np.zeros(48))
    buy, sell, guessed = planning_prices(SITE, hours(47, 96), spot, nothing)
    assert buy[1:] == pytest.approx(np.tile(DAY, 2))
    assert (sell.any(), guessed.tolist()) == (False, [False] + [True] * 48)
    assert complete_prices(SITE, hours(47, 49), spot, None)[0] == pytest.approx([DAY[-1], 0.25])


def test_once_a_market_has_run_out_the_tariff_holds():
    spot = hourly(np.tile(DAY, 2))
    buy, _, guessed = planning_prices(SITE, hours(48, 72), spot, None)
    assert (set(buy), guessed.any()) == ({0.25}, False)
    assert PricesNow(SITE)(START_S + 48 * 3600, Outside(spot)) == (0.25, 0.08)


@pytest.mark.parametrize("count", [1, 2, 3, 8])
@pytest.mark.parametrize(("hour", "spike"), [(18, 5.0), (23, 5.0), (3, -5.0)])
def test_a_spike_is_not_expected_again(count, hour, spike):
    prices = np.tile(DAY, count)
    prices[hour - 24] = spike
    buy, _, _ = planning_prices(SITE, hours(24 * count - 1, 24 * count + 24), hourly(prices), None)
    assert buy[1:] == pytest.approx(DAY, abs=0.05)
    assert Outlook.certain(SITE, make_data(buy=prices)).buy[-24:] == pytest.approx(DAY, abs=0.05)


def test_a_daily_peak_is_expected_again():
    day = np.where(np.arange(24) == 18, 2.0, DAY)
    assert planning_prices(SITE, hours(71, 96), hourly(np.tile(day, 3)), None)[0][1:] == pytest.approx(day)


def test_a_backtest_knows_a_schedule_further_ahead_than_a_market():
    data = make_data(buy=np.tile(DAY, 3), sell=np.tile([0.0] * 20 + [0.1] * 4, 3))
    told = Hindsight(SITE, data).outside(START_S)
    assert (len(told.buy.values), len(told.sell.values)) == (24, 72)
