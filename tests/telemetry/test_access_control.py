"""What the web server and the command topics refuse, and what they promise when they accept."""

import asyncio
import json
from types import SimpleNamespace

import pytest
from jinja2 import Template

from controller.config import InputError, load_site
from controller.control.strategies.override import Override
from controller.runtime.clock import Clock
from controller.runtime.orders import Orders
from controller.telemetry import prometheus
from controller.telemetry.commands import Commands
from controller.telemetry.home_assistant import discovery
from controller.telemetry.quantities import quantities_of
from tests.bench import bench_site, controlling, plant_on_wires, virtual
from tests.telemetry.test_http import fetch, post, served

SURROGATES = [
    rb'{"\ud800": 1}',
    rb'{"mode": "\ud800"}',
    rb'{"mode": "hold", "minutes": "\udfff"}',
    rb'{"mode": "hold", "soc": {"\ud800": ["\ud800"]}}',
    rb'{"mode": "hold", "time": "\ud800"}',
    b'{"mode": "hold", "\xed\xa0\x80": 1}',
    rb'"\ud800"',
]


@virtual
async def test_on_loopback_a_foreign_name_is_refused_on_every_route(tmp_path):
    site = bench_site(tmp_path, web={"hosts": ["Proxy.example"]})
    async with plant_on_wires(site) as rig, controlling(rig) as run:
        await asyncio.sleep(3)
        for host in ("localhost", "LOCALHOST.:80", "127.0.0.1:1", "[::1]:8080", "proxy.example:443"):
            assert fetch(run.controller.page_url, Host=host)[0] == 200
        assert fetch(run.controller.page_url, Host="other.example")[0] == 403
    async with served(tmp_path) as (_, run, url, auth):
        for route in ("", "app.js", "api/status", "api/site", "api/plan", "api/history", "metrics", "healthz", "none"):
            status, text = fetch(url + route, Host="other.example")
            assert (status, "web.hosts" in text) == (403, True)
        for host in ("localhost.other.example", "127.0.0.1.other.example", "a@localhost", "[::1", "é"):
            for route in ("api/override", "api/reset"):
                assert fetch(url + route, {"mode": "hold"}, Host=host, **auth)[0] in (400, 403)


def test_a_host_with_a_scheme_or_port_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"web\.hosts\[1\]: must be a bare name"):
        bench_site(tmp_path, web={"hosts": ["https://proxy.example:443"]})


@virtual
async def test_malformed_writes_get_a_clear_refusal(tmp_path):
    async with served(tmp_path) as (_, _, url, auth):
        for origin in ("http://[", "http://[x]", "null", "", "://", "http://é"):
            for route in ("api/override", "api/reset"):
                assert fetch(url + route, {"mode": "hold"}, Origin=origin, **auth)[0] == 403
        for body in (*SURROGATES, {"mode": "reserve", "soc": True}, {"mode": "reserve", "soc": "ON"}):
            status, text = fetch(url + "api/override", body, **auth)
            assert (status, "not valid JSON" in text) == (400, False)
            assert json.loads(text)["error"].encode().startswith(b"override: ")


@virtual
async def test_reset_needs_the_token_and_an_override_says_if_it_is_stored(tmp_path, monkeypatch):
    async with served(tmp_path) as (_, run, url, auth):
        run.controller.state.validator.latched = "of a test"
        await asyncio.sleep(2)
        assert (fetch(url + "api/reset", b"")[0], fetch(url + "api/reset", **auth)[0]) == (401, 405)
        await asyncio.sleep(2)
        assert fetch(url + "api/reset", b"", **auth) == (200, '{"was_latched": true}')
        await asyncio.sleep(2)
        assert fetch(url + "api/reset", b"", **auth) == (200, '{"was_latched": false}')
        assert json.loads((await post(url + "api/override", {"mode": "hold"}, **auth))[1])["stored"] is True
        monkeypatch.setitem(run.controller.orders.stores, Override, lambda: asyncio.sleep(0, False))
        assert json.loads((await post(url + "api/override", {"mode": "hold"}, **auth))[1])["stored"] is False


@virtual
async def test_mqtt_commands_are_queued_in_order_and_bad_ones_never(caplog):
    handlers, clock = {}, Clock()
    orders = Orders(clock, wake=lambda: None)
    client = SimpleNamespace(subscribe=lambda topic, handler, **_: handlers.update({topic: handler}))
    Commands("t", client, SimpleNamespace(site=SimpleNamespace(loads={}), clock=clock, orders=orders))
    for message in (b"ON", b"off", b"true", b"false", b'"online"', b"[20, 30]", b"NaN", b"", *SURROGATES):
        for handler in handlers.values():
            handler(message, False)
    for name, message in (("override", b"charge"), ("reserve", b"75"), ("reserve", b'"50.0"'), ("override", b"hold")):
        handlers[f"t/{name}/set"](message, False)
    await asyncio.sleep(1)
    queued = [(each.command.order.mode, each.command.order.soc) for each in orders.drain()]
    assert queued == [("charge", None), ("reserve", 0.75), ("reserve", 0.5), ("hold", None)]
    assert "command is ignored" in caplog.text


def test_an_unknown_figure_is_never_shown_as_zero():
    site = load_site("bench")
    values = dict.fromkeys(each.key for each in quantities_of(site))
    components = discovery(site, site.mqtt)[1]["components"]
    assert {Template(components[key]["value_template"]).render(value_json=values) for key in values} == {"None"}
    loop = dict.fromkeys(("cycle", "missed_cycles", "late_s", "time_s"), 1)
    text = prometheus.metrics(site, SimpleNamespace(as_dict=lambda: values, mode="auto", devices={}, alarms={}, **loop))
    samples = [line for line in text.splitlines() if not line.startswith("#")]
    assert samples
    assert not [line for line in samples if any(word in line for word in ("soh", "kw", "saving"))]
