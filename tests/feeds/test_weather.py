"""Sun from feeds, and what was forecast a day ahead."""

import asyncio

import numpy as np
import pytest

from controller.config import parse_site
from controller.devices.connections import Connections
from controller.feeds.board import FeedBoard
from controller.model.calendar import iso
from controller.runtime.alarms import Alarms
from controller.runtime.clock import Clock
from tests.bench import virtual
from tests.feeds.test_feeds import HOURS, T0, server

WIND, SUN = {"turbine": {"rated_kw": 2.0}}, {"solar": {"rated_kw": 4.0}}
PLACE = {"latitude": 53.3, "longitude": -7.7}


def board_of(folder, feed, sources, clock):
    tables = {
        "site": PLACE,
        "battery": {"capacity_kwh": 10.0, "max_charge_kw": 3.0, "max_discharge_kw": 3.0},
        "tariff": {"buy": 0.3, "sell": 0.0},
        "control": {"state_dir": str(folder)},
        "feeds": {"it": feed},
    }
    site = parse_site(tables | sources, folder=folder)
    return FeedBoard(site, clock, Connections(site, clock))


def weather(url):
    return {"service": "open-meteo", "url": url, **PLACE}


def reply(request, speed_ms, irradiance, hours=HOURS):
    """Only the variables that were asked for, as the service does."""
    names = request.query["hourly"].split(",")
    hourly = {name: irradiance if name == "shortwave_radiation" else [speed_ms] * len(hours) for name in names}
    units = {name: "W/m²" if name == "shortwave_radiation" else "m/s" for name in names}
    return {"utc_offset_seconds": 0, "hourly_units": {"time": "unixtime", **units}, "hourly": {"time": hours, **hourly}}


async def once(folder, feed, sources):
    board = board_of(folder, feed, sources, Clock(T0))
    await board.feeds[0].refresh()
    return board.outside(), board.feeds[0].problem


@pytest.mark.parametrize("sources", [WIND | SUN, SUN, WIND], ids=["both", "sun", "wind"])
@virtual
async def test_one_request_serves_the_sources_that_the_site_has(tmp_path, sources):
    irradiance = [0.0] * 12 + [-3.0, 500.0] + [0.0] * 34
    async with server(lambda request: reply(request, 6.0, irradiance)) as (url, requests):
        outside, problem = await once(tmp_path, weather(url), sources)
    (request,) = requests
    asked = [word in request.query["hourly"] for word in ("wind_speed", "shortwave_radiation")]
    given = [series is not None for series in (outside.wind_ms, outside.irradiance_w_m2)]
    assert (problem, asked, given) == (None, given, ["turbine" in sources, "solar" in sources])
    if "solar" in sources:
        # The value stamped 13:00 is for 12:00 to 13:00.
        assert outside.irradiance_w_m2.at(T0 + 3600 * np.array([11.5, 12.01, 12.99, 13.01])).tolist() == [
            0,
            500,
            500,
            0,
        ]


@pytest.mark.parametrize("value", [None, 9e4])
@virtual
async def test_bad_irradiance_does_not_cost_the_wind(tmp_path, value):
    async with server(lambda request: reply(request, 6.0, [value] * 48)) as (url, _):
        outside, problem = await once(tmp_path, weather(url), WIND | SUN)
    assert (outside.wind_ms.at(T0), outside.irradiance_w_m2) == (6.0, None)
    assert problem.startswith("irradiance: ")


@virtual
async def test_a_solar_feed_gives_power_and_a_wrong_unit_is_refused(tmp_path):
    rows = "".join(f"{iso(t)},{1500 if t > T0 else -5}\n" for t in HOURS)
    feed = {"file": "pv.csv", "gives": "solar"}
    (tmp_path / "pv.csv").write_text("time,pv_w\n" + rows)
    outside, _ = await once(tmp_path, feed, SUN)
    assert outside.solar_kw.at([T0, T0 + 3600]).tolist() == [0, 1.5]
    (tmp_path / "pv.csv").write_text("time,pv_kw\n" + rows)
    outside, problem = await once(tmp_path, feed, SUN)
    assert (outside.solar_kw, problem) == (None, "a solar power of 1500 is absurd; is its unit right?")


async def run(board, seconds):
    async with board.running(lambda _: None, Alarms(), persist=True):
        await asyncio.sleep(seconds)


@virtual
async def test_the_forecast_of_a_day_before_is_kept_across_restarts(tmp_path):
    hours = [T0 + 3600 * hour for hour in range(96)]
    # Each revision's values say in which hour it was made.
    async with server(lambda request: reply(request, 1.0 + made, [100.0 + made] * 96, hours)) as (url, _):
        for made in range(0, 49, 6):
            await run(board_of(tmp_path, weather(url), WIND | SUN, Clock(T0 + 3600 * made)), 30)
    outside = board_of(tmp_path, weather(url), WIND | SUN, Clock(T0 + 3600 * 49)).outside()
    times_s = T0 + 3600 * np.array([20.2, 25.2, 29.2, 31.2, 47.2])
    assert outside.wind_ms.at(times_s) - 1 == pytest.approx([48] * 5)
    assert outside.wind_ms_day_ahead.at(times_s) - 1 == pytest.approx([np.nan, 0, 0, 6, 18], nan_ok=True)
    assert outside.irradiance_day_ahead_w_m2.at(times_s) - 100 == pytest.approx([np.nan, 0, 0, 6, 18], nan_ok=True)


@virtual
async def test_a_site_that_gains_panels_asks_at_once_and_only_once(tmp_path):
    async with server(lambda request: reply(request, 6.0, [50.0] * 48)) as (url, requests):
        for sources in (WIND, WIND, WIND | SUN, WIND | SUN):
            await run(board_of(tmp_path, weather(url), sources, Clock(T0)), 30)
    assert ["shortwave" in request.query["hourly"] for request in requests] == [False, True]


@virtual
async def test_a_version_1_weather_cache_is_found_and_read(tmp_path):
    # The name that the first release gives this feed's cache.
    np.savez(tmp_path / "feed-5bd05ada0fa7c044.npz", version=1, edges_s=[T0, T0 + 3600], values=[7.0], next_s=T0 + 60)
    outside = board_of(tmp_path, {"service": "open-meteo", **PLACE}, WIND | SUN, Clock(T0)).outside()
    assert (outside.wind_ms.at(T0), outside.wind_ms_day_ahead, outside.irradiance_w_m2) == (7.0, None, None)
