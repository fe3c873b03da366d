"""Feeds against loopback servers that answer in each service's format."""

import asyncio
import json
from contextlib import asynccontextmanager
from itertools import pairwise
from types import SimpleNamespace

import pytest
from aiohttp import web

from controller.config import InputError
from controller.devices.connections import Connections
from controller.feeds.board import FeedBoard
from controller.model.calendar import iso
from controller.runtime.clock import Clock
from tests.bench import bench_site, controlling, plant_on_wires, virtual
from tests.builders import START_S

T0 = int(START_S)
HOURS = [T0 + 3600 * hour for hour in range(48)]
SLOW = {"period_s": 40}


def prices(per_mwh=100.0, hours=HOURS):
    return {"unix_seconds": hours, "price": [per_mwh] * len(hours), "unit": "EUR / MWh"}


@asynccontextmanager
async def server(answer):
    """Gives its address and the requests that it got. `answer` makes a response, or JSON."""
    requests = []

    async def handle(request):
        at_s = asyncio.get_running_loop().time()
        requests.append(SimpleNamespace(at_s=at_s, path=request.path, path_qs=request.path_qs, query=request.query))
        reply = answer(request)
        reply = await reply if asyncio.iscoroutine(reply) else reply
        return reply if isinstance(reply, web.StreamResponse) else web.json_response(reply)

    runner = web.ServerRunner(web.Server(handle, handler_cancellation=True))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    try:
        yield f"http://127.0.0.1:{runner.addresses[0][1]}", requests
    finally:
        await runner.cleanup()


async def fetched(tmp_path, feed, **sections):
    site, clock = bench_site(tmp_path, feeds={"it": feed}, **sections), Clock(START_S)
    board = FeedBoard(site, clock, Connections(site, clock))
    await board.feeds[0].refresh()
    return board.outside(), board.feeds[0].problem


@virtual
async def test_energy_charts_with_fees_and_tax(tmp_path):
    async with server(lambda _: prices()) as (url, requests):
        feed = {
            "service": "energy-charts",
            "url": url,
            "area": "DE-LU",
            "buy": {"fee": 0.15, "tax": 0.2},
            "sell": {"fee": -0.01},
        }
        outside, _ = await fetched(tmp_path, feed)
    assert (outside.buy.at(T0), outside.sell.at(T0)) == pytest.approx((0.3, 0.09))
    assert requests[0].path_qs == f"/price?bzn=DE-LU&start={T0 - 7 * 86400}&end={T0 + 3 * 86400}"


@virtual
async def test_awattar(tmp_path):
    data = [
        {"start_timestamp": 1000 * t, "end_timestamp": 1000 * (t + 3600), "marketprice": -5, "unit": "Eur/MWh"}
        for t in HOURS
    ]
    async with server(lambda _: {"object": "list", "data": data, "url": "/at/v1/marketdata"}) as (url, requests):
        outside, _ = await fetched(tmp_path, {"service": "awattar", "url": url, "area": "AT", "sell": {}})
    assert (outside.buy, outside.sell.at(T0)) == (None, -0.005)
    assert (requests[0].path, requests[0].query["start"]) == ("/v1/marketdata", f"{T0 - 7 * 86400}000")


@virtual
async def test_octopus_pages(tmp_path):
    def answer(request):
        page = int(request.query.get("page", 1))
        starts = [T0 + 1800 * index for index in range(8)][::-1][4 * page - 4 : 4 * page]
        rates = [
            {"value_exc_vat": 20 * page, "value_inc_vat": 21 * page, "valid_from": iso(t), "valid_to": iso(t + 1800)}
            for t in starts
        ]
        return {"count": 8, "next": str(request.url.update_query(page=2)) if page == 1 else None, "results": rates}

    async with server(answer) as (url, requests):
        feed = {"service": "octopus", "url": url, "tariff_code": "E-1R-AGILE-24-10-01-C", "buy": {}}
        outside, _ = await fetched(tmp_path, feed, site={"currency": "GBP"})
        assert "in GBP, not EUR" in (await fetched(tmp_path, feed))[1]
    assert outside.buy.values == pytest.approx([0.42] * 4 + [0.21] * 4)
    assert (
        requests[0].path == "/v1/products/AGILE-24-10-01/electricity-tariffs/E-1R-AGILE-24-10-01-C/standard-unit-rates/"
    )


@virtual
async def test_open_meteo_at_the_nearest_height_that_has_data(tmp_path):
    hourly = {"time": HOURS, "wind_speed_10m": [4.0] * 48, "wind_speed_50m": [None] * 48, "wind_speed_80m": [8.0] * 48}
    reply = {
        "utc_offset_seconds": 0,
        "hourly_units": {**dict.fromkeys(hourly, "m/s"), "time": "unixtime"},
        "hourly": hourly,
    }
    async with server(lambda _: reply) as (url, requests):
        feed = {"service": "open-meteo", "url": url, "latitude": 53.3, "longitude": -7.7}
        outside, _ = await fetched(tmp_path, feed, turbine={"hub_height_m": 60, "shear_exponent": 0.2})
    assert outside.wind_ms.at(T0) == pytest.approx(8 * 0.75**0.2)
    assert {key: requests[0].query[key] for key in ("wind_speed_unit", "timeformat")} == {
        "wind_speed_unit": "ms",
        "timeformat": "unixtime",
    }


async def never(_request):
    await asyncio.sleep(1e6)


BAD = {
    "answered 500": lambda _: web.Response(status=500),
    "answered 400: No such key ...": lambda _: web.json_response(
        {"error": True, "reason": "No such key s3cret"}, status=400
    ),
    "did not answer within 30 s": never,
    "is empty": lambda _: web.Response(),
    "has no list of values": lambda _: {"unix_seconds": [], "price": []},
    "is HTML": lambda _: web.Response(text="<html>Log in"),
    "is absurd": lambda _: prices(1e5),
    "every price is 0": lambda _: prices(0),
    "nothing for now or later": lambda _: prices(hours=[T0 - 9000, T0 - 5400]),
    "more than the limit of 4 MiB": lambda _: web.Response(text=" " * 5 * 2**20),
    "more than the limit of 20 pages": lambda _: {**prices(), "next": "/again"},
    "next page on another server": lambda request: {**prices(), "next": f"https://{request.host}/"},
}


@pytest.mark.parametrize("message", BAD)
@virtual
async def test_a_bad_reply_keeps_the_last_good_data_and_raises_an_alarm(tmp_path, monkeypatch, caplog, message):
    answers = [lambda _: prices()]
    monkeypatch.setenv("FEED_KEY", "s3cret")
    async with server(lambda request: answers[0](request)) as (url, requests):
        feed = {"url": url + "/p?token={key}", "key_env": "FEED_KEY", "buy": {}, "every_minutes": 5}
        async with (
            plant_on_wires(bench_site(tmp_path, control=SLOW, feeds={"spot": feed})) as rig,
            controlling(rig) as running,
        ):
            await asyncio.sleep(200)
            assert (running.status.prices[0], running.status.alarms) == (0.1, {})
            answers[0] = BAD[message]
            await asyncio.sleep(300)
            assert (running.status.prices[0], running.status.mode) == (0.1, "auto")
            assert message in running.status.alarms["feed spot"]
            answers[0] = lambda _: prices(200)
            await asyncio.sleep(500)
            assert (running.status.prices[0], running.status.plan.schedule.buy[0], running.status.alarms) == (
                0.2,
                0.2,
                {},
            )
    assert requests[0].query["token"] == "s3cret"
    assert "s3cret" not in "".join(record.getMessage() for record in caplog.records if record.name == "windkeep")


@virtual
async def test_backoff_doubles_and_retry_after_is_obeyed(tmp_path):
    replies = [web.Response(status=503) for _ in range(3)] + [
        web.Response(status=429, headers={"Retry-After": "1500"}),
        prices(),
    ]
    async with server(lambda _: replies.pop(0)) as (url, requests):
        site = bench_site(tmp_path, control=SLOW, feeds={"spot": {"url": url, "buy": {}}})
        async with plant_on_wires(site) as rig, controlling(rig):
            await asyncio.sleep(2400)
    waits_s = [later.at_s - earlier.at_s for earlier, later in pairwise(requests)]
    assert waits_s == pytest.approx([63, 126, 252, 1575], rel=0.05)


@virtual
async def test_the_cache_outlives_a_restart_and_spares_the_service(tmp_path):
    async with server(lambda _: prices()) as (url, requests):
        site = bench_site(tmp_path, control=SLOW, feeds={"spot": {"url": url, "buy": {}}})
        async with plant_on_wires(site) as rig:
            for _ in range(2):
                async with controlling(rig) as running:
                    await asyncio.sleep(200)
    assert (running.statuses[0].prices[0], len(requests)) == (0.1, 1)


@virtual
async def test_a_watched_file_and_an_mqtt_topic(tmp_path):
    def write(price):
        (tmp_path / "p.csv").write_text("time,buy_price\n" + "".join(f"{iso(t)},{price}\n" for t in HOURS))

    write(0.5)
    site = bench_site(
        tmp_path, control={"period_s": 10}, tariff={"prices_file": "p.csv"}, feeds={"s": {"topic": "spot", "sell": {}}}
    )
    async with plant_on_wires(site) as rig, controlling(rig) as running:
        await asyncio.sleep(5)
        assert running.status.prices == (0.5, 0.0)
        write(0.25)
        connections = Connections(rig.site, rig.clock)
        client = connections.client(rig.site.mqtt)
        async with connections:
            client.publish("spot", json.dumps(prices(70)))
            await asyncio.sleep(30)
        assert running.status.prices == (0.25, pytest.approx(0.07))


@pytest.mark.parametrize(
    ("feed", "message"),
    [
        ({"url": "file:///etc/passwd", "buy": {}}, "must begin with http"),
        ({"service": "awattar", "area": "FR", "buy": {}}, 'must be "AT" or "DE"'),
        ({"service": "open-meteo"}, "latitude: is required"),
        ({"file": "p.csv"}, "needs buy"),
        ({"service": "energy-charts", "area": "NL", "buy": {}, "every_minutes": 1}, "must be 15 or more"),
    ],
)
def test_bad_feeds_are_refused(tmp_path, feed, message):
    with pytest.raises(InputError, match=message):
        bench_site(tmp_path, feeds={"it": feed})
