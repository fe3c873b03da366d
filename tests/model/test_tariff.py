import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.model.calendar import local_time, month_end_s, slot_start_s
from controller.model.tariff import prices_at, slot_prices
from tests.builders import make_site

BERLIN = ZoneInfo("Europe/Berlin")
TARIFF = make_site(
    tariff={
        "periods": [
            {"start": "22:30", "end": "06:00", "buy": 0.1},
            {
                "start": "17:00",
                "end": "21:00",
                "days": ["mon", "Friday"],
                "months": [1, "dec"],
                "buy": 0.4,
                "sell": 0.15,
            },
            {"start": "18:00", "end": "18:10", "sell": 0.9},
        ]
    }
).tariff


def at(text):
    return dt.datetime.fromisoformat(text).replace(tzinfo=BERLIN).timestamp()


@pytest.mark.parametrize(
    ("local", "buy", "sell"),
    [
        ("2025-01-06T16:59", 0.25, 0.08),
        ("2025-01-06T17:00", 0.4, 0.15),
        ("2025-01-06T18:05", 0.4, 0.9),
        ("2025-01-06T21:00", 0.25, 0.08),
        ("2025-01-07T17:00", 0.25, 0.08),
        ("2025-12-05T17:00", 0.4, 0.15),
        ("2025-02-03T17:00", 0.25, 0.08),
        ("2025-07-01T22:29", 0.25, 0.08),
        ("2025-07-01T22:30", 0.1, 0.08),
        ("2025-07-02T05:59", 0.1, 0.08),
        ("2025-07-02T06:00", 0.25, 0.08),
    ],
)
def test_periods_follow_local_time(local, buy, sell):
    assert np.ravel(prices_at(TARIFF, BERLIN, np.array([at(local)]))).tolist() == [buy, sell]


def test_a_period_that_changes_within_a_slot_is_averaged():
    buy, sell = slot_prices(TARIFF, BERLIN, at("2025-07-01T18:00") + 3600 * np.arange(6.0))
    assert buy == pytest.approx([0.25, 0.25, 0.25, 0.25, 0.175])
    assert sell[0] == pytest.approx((0.9 + 5 * 0.08) / 6)


def tariff(**period):
    return make_site(tariff={"periods": [period]}).tariff


def test_a_price_of_zero_is_a_price_and_equal_times_mean_all_day():
    free = tariff(start="07:00", end="07:00", buy=0, sell=0)
    assert not np.any(prices_at(free, BERLIN, at("2025-07-01") + 3600 * np.arange(24.0)))


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kathmandu"])
@pytest.mark.parametrize(("start", "end"), [("06:00", "18:00"), ("06:07", "18:00"), ("06:00", "18:07")])
def test_slot_prices_are_the_mean_of_their_minutes(zone, start, end):
    dear, minutes_s = tariff(start=start, end=end, buy=1.0), at("2025-07-01T00:04") + 60 * np.arange(1441.0)
    each_minute = prices_at(dear, ZoneInfo(zone), minutes_s[:-1])[0]
    assert slot_prices(dear, ZoneInfo(zone), minutes_s[::60])[0] == pytest.approx(each_minute.reshape(24, 60).mean(1))


@pytest.mark.parametrize(("day", "night_hours"), [("2025-03-30", 5), ("2025-10-26", 7)])
def test_the_night_is_shorter_or_longer_when_clocks_change(day, night_hours):
    buy, _ = slot_prices(TARIFF, BERLIN, at(day) + 3600 * np.arange(13.0))
    assert (buy == 0.1).sum() == night_hours


@given(
    st.sampled_from(["Europe/Berlin", "Asia/Kolkata", "Australia/Lord_Howe", "America/St_Johns"]),
    st.integers(0, 2 * 10**9),
)
def test_local_time_agrees_with_datetime(name, time_s):
    times = time_s + 40_000 * np.arange(400.0)
    moments = [dt.datetime.fromtimestamp(t, ZoneInfo(name)) for t in times]
    expected = [(m.hour * 60 + m.minute, m.weekday(), (m.year - 1970) * 12 + m.month - 1) for m in moments]
    assert list(zip(*local_time(ZoneInfo(name), times), strict=True)) == expected


def test_slots_and_months_follow_the_local_clock():
    assert slot_start_s(ZoneInfo("Asia/Kolkata"), 7300, 3600) == 5400
    assert month_end_s(BERLIN, at("2025-12-31T23:59")) == at("2026-01-01")
