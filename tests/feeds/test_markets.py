"""Price services against loopback servers. All prices are synthetic."""

import datetime as dt
import json
import logging
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from aiohttp import web

from controller.config import InputError
from controller.feeds.feed import LiveFeed
from controller.model.calendar import iso
from controller.runtime.clock import Clock
from controller.series.read import read_series
from tests.bench import bench_site, virtual
from tests.feeds.test_feeds import T0, fetched, prices, server

DAY, HOUR = 86400, 3600
TOKEN = "7f3a9c1e-b6d2-4e8f-a5c7-d91b3e6f8a2c"
OCTOPUS = {"service": "octopus", "tariff_code": "E-1R-VAR-22-11-01-C", "buy": {}}


def at(text):
    return dt.datetime.fromisoformat(text).timestamp()


def live(tmp_path, feed, now_s, currency="EUR"):
    site = bench_site(tmp_path, feeds={"it": feed}, site={"currency": currency})
    return LiveFeed(site, "it", site.feeds["it"], Clock(now_s))


def rate(pence, start_s, end_s, method=None):
    times = {"valid_from": iso(start_s), "valid_to": end_s and iso(end_s)}
    return {"value_exc_vat": pence / 1.05, "value_inc_vat": pence, **times, "payment_method": method}


def variable_rates():
    spans = [(24, T0 - 400 * DAY, None), (28, T0 - 490 * DAY, T0 - 400 * DAY)]
    methods = [(0, "DIRECT_DEBIT"), (2, "NON_DIRECT_DEBIT")]
    return {"results": [rate(pence + more, *span, method) for pence, *span in spans for more, method in methods]}


@pytest.mark.parametrize(
    ("options", "price"),
    [({}, 0.24), ({"payment_method": "other"}, 0.26), ({"where": "payment_method=NON_DIRECT_DEBIT"}, 0.26)],
)
@virtual
async def test_octopus_open_rate_by_payment_method(tmp_path, options, price):
    async with server(lambda _: variable_rates()) as (url, _):
        outside, problem = await fetched(tmp_path, {**OCTOPUS, "url": url, **options}, site={"currency": "GBP"})
    assert problem is None
    assert outside.buy.at(np.array([T0, T0 + 2 * DAY])) == pytest.approx([price] * 2)


@virtual
async def test_octopus_rates_keep_their_lengths(tmp_path):
    edges_s = [T0 + HOUR * hour for hour in (0, 4, 7, 13, 16, 19, 22, 24)]
    rates = [rate(10 + index, *span) for index, span in enumerate(pairwise(edges_s))]
    async with server(lambda _: {"results": rates[::-1]}) as (url, _):
        outside, _ = await fetched(tmp_path, {**OCTOPUS, "url": url}, site={"currency": "GBP"})
    assert outside.buy.edges_s.tolist() == edges_s
    assert outside.buy.values == pytest.approx(np.arange(10, 17) / 100)


def test_octopus_file_asks_how_you_pay_and_says_how_long_an_open_rate_holds(tmp_path):
    (path := tmp_path / "rates.json").write_text(json.dumps(variable_rates()))
    with pytest.raises(InputError, match=r"set where.*payment_method"):
        read_series(path, "price")
    found = read_series(path, "price", where="payment_method=DIRECT_DEBIT")
    assert found.series.values == pytest.approx([0.28, 0.24])
    assert (np.diff(found.series.edges_s) / DAY).tolist() == [90, 365]
    assert any("no valid_to" in note for note in found.notes)


@pytest.mark.parametrize("unit", ["EUR / megawatt_hour", "No Unit", None])
@virtual
async def test_energy_charts_without_a_plain_unit(tmp_path, unit):
    reply = {**prices(), "unit": unit}
    async with server(lambda _: reply) as (url, _):
        outside, _ = await fetched(tmp_path, {"service": "energy-charts", "url": url, "area": "NL", "buy": {}})
    (path := tmp_path / "prices.json").write_text(json.dumps({"license_info": "synthetic", **reply}))
    assert (outside.buy.at(T0), read_series(path, "price").mean) == pytest.approx((0.1, 0.1))


def nord_pool(last_day, later=204):
    def answer(request):
        query = request.query
        if query["date"] > last_day:
            return web.Response(status=later)
        midnight = dt.datetime.fromisoformat(query["date"]).replace(tzinfo=ZoneInfo("Europe/Berlin"))
        edges_s = range(int(midnight.timestamp()), int((midnight + dt.timedelta(1)).timestamp()) + 1, 900)
        entries = [
            {"deliveryStart": iso(start), "deliveryEnd": iso(end), "entryPerArea": {query["deliveryArea"]: 10 * index}}
            for index, (start, end) in enumerate(pairwise(edges_s), -2)
        ]
        averages = [{"areaCode": query["deliveryArea"], "price": 455}]
        return {"multiAreaEntries": entries, "currency": query["currency"], "areaAverages": averages}

    return answer


@virtual
async def test_nord_pool_on_the_long_day_before_tomorrow_is_published(tmp_path):
    async with server(nord_pool("2025-10-26")) as (url, requests):
        config = {"service": "nord-pool", "url": url, "area": "se3", "buy": {}}
        feed = live(tmp_path, config, at("2025-10-25T22:30Z"), "SEK")
        await feed.refresh()
        await feed.refresh()
    assert feed.problem is None
    assert [int(request.query["date"][-2:]) for request in requests] == [26, 27, *range(25, 18, -1), 26, 27]
    assert (requests[0].query["currency"], requests[0].query["deliveryArea"]) == ("SEK", "SE3")
    assert (feed.series.start_s, feed.series.end_s) == (at("2025-10-18T22:00Z"), at("2025-10-26T23:00Z"))
    assert feed.series.values[-100:] == pytest.approx(np.arange(-2, 98) / 100)


@virtual
async def test_nord_pool_keeps_today_when_tomorrow_fails(tmp_path):
    async with server(nord_pool("2025-11-03", 503)) as (url, _):
        config = {"service": "nord-pool", "url": url, "area": "FI", "buy": {}}
        feed, foreign = (live(tmp_path, config, at("2025-11-03T13:00Z"), each) for each in ("EUR", "GBP"))
        await feed.refresh()
        await foreign.refresh()
    assert ("answered 503" in feed.problem, len(feed.series.values)) == (True, 96)
    assert ("in EUR, not GBP" in foreign.problem, foreign.series) == (True, None)


def entsoe_day(start, end, minutes, points):
    listed = "".join(f"<Point><position>{n}</position><price.amount>{p}</price.amount></Point>" for n, p in points)
    return (
        "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        f"<curveType>A03</curveType><Period><timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>{listed}</Period></TimeSeries>"
    )


async def entsoe(tmp_path, monkeypatch, body, status=200):
    monkeypatch.setenv("ENTSOE_TOKEN", TOKEN)
    async with server(lambda _: web.Response(text=body, status=status)) as (url, requests):
        config = {"service": "entsoe", "url": url, "area": "DE-LU", "key_env": "ENTSOE_TOKEN", "buy": {}}
        await (feed := live(tmp_path, config, at("2025-09-30T13:00Z"))).refresh()
    return feed, requests[0].query


@virtual
async def test_entsoe_from_hours_to_quarters(tmp_path, monkeypatch):
    days = entsoe_day("2025-09-29T22:00Z", "2025-09-30T22:00Z", 60, [(1, 80), (20, 120)])
    days += entsoe_day("2025-09-30T22:00Z", "2025-10-01T22:00Z", 15, [(1, -5), (2, 60)])
    space = "urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3"
    body = f'<Publication_MarketDocument xmlns="{space}"><type>A44</type>{days}</Publication_MarketDocument>'
    feed, query = await entsoe(tmp_path, monkeypatch, body)
    assert feed.problem is None
    times_s = np.array([at(f"2025-{text}Z") for text in ("09-30T16:59", "09-30T21:59", "09-30T22:14", "10-01T21:59")])
    assert feed.series.at(times_s) == pytest.approx([0.08, 0.12, -0.005, 0.06])
    assert (query["securityToken"], query["in_Domain"]) == (TOKEN, "10Y1001A1001A82H")
    assert (query["periodStart"], query["periodEnd"]) == ("202509230000", "202510030000")


@pytest.mark.parametrize("status", [200, 401])
@virtual
async def test_entsoe_refusal_is_quoted_without_the_token(tmp_path, monkeypatch, caplog, status):
    caplog.set_level(logging.DEBUG)
    reason = f"<Reason><code>999</code><text>No matching data found for {TOKEN}</text></Reason>"
    body = f"<Acknowledgement_MarketDocument>{reason}</Acknowledgement_MarketDocument>"
    feed, _ = await entsoe(tmp_path, monkeypatch, body, status)
    assert "No matching data found for ..." in feed.problem
    assert TOKEN[:8] not in caplog.text + feed.problem


@pytest.mark.parametrize(
    ("service", "area", "says"), [("entsoe", "NL", "token"), ("entsoe", "SE", "SE3"), ("nord-pool", "SE", "SE3")]
)
def test_a_wrong_area_or_missing_token_is_named(tmp_path, service, area, says):
    with pytest.raises(InputError, match=says):
        bench_site(tmp_path, feeds={"it": {"service": service, "area": area, "buy": {}}})
