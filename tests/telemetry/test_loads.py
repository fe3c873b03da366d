"""Flexible loads as their owner meets them: HTTP, MQTT, Home Assistant, the terminal, the page and a restart."""

import asyncio
import datetime as dt
import json
import sqlite3
from contextlib import closing

import pytest
from jinja2 import Template
from prometheus_client.parser import text_string_to_metric_families

from controller.cli.status import _print_status
from controller.config import InputError
from controller.model.calendar import iso
from controller.runtime.load_messages import parse_load_order
from controller.store import database
from controller.telemetry.home_assistant_loads import load_controls
from tests.bench import bench_site, controlling, plant_on_wires, virtual
from tests.telemetry.test_http import fetch, post, served

CAR = {"kind": "variable", "power_kw": 3.0}
LOADS = {"car": CAR, "tank": {"kind": "switch", "power_kw": 2.0, "energy_kwh": 4.0, "start": "00:00", "end": "24:00"}}
NEED = {"load": "car", "action": "need", "kwh": 20, "by": "07:00"}


def instant_s(text):
    return dt.datetime.fromisoformat(text).timestamp()


def stored_loads(folder):
    with closing(sqlite3.connect(folder / "state" / database.FILE_NAME)) as db:
        return dict(db.execute("SELECT * FROM state").fetchall()).get("loads")


@pytest.mark.parametrize(
    ("now", "by", "deadline"),
    [
        ("2026-01-10T05:59Z", "07:00", "2026-01-10T06:00:00Z"),
        ("2026-01-10T06:00Z", "7:00", "2026-01-11T06:00:00Z"),
        ("2026-01-10T23:30Z", "00:15", "2026-01-11T23:15:00Z"),
        ("2026-03-28T20:00Z", "07:00", "2026-03-29T05:00:00Z"),
        ("2026-10-25T00:45Z", "02:30", "2026-10-25T01:30:00Z"),
        ("2026-01-10T06:00Z", "2026-01-12T07:00+02:00", "2026-01-12T05:00:00Z"),
    ],
)
def test_a_deadline_is_the_next_such_local_time(tmp_path, now, by, deadline):
    site = bench_site(tmp_path, site={"timezone": "Europe/Copenhagen"}, loads=LOADS)
    assert iso(parse_load_order({**NEED, "by": by}, site, instant_s(now)).until_s) == deadline


def test_bad_orders_name_their_fault(tmp_path):
    site = bench_site(tmp_path, site={"timezone": "UTC"}, loads=LOADS)
    need = {"load": "car", "action": "need"}
    for bad, words in (
        ("boost", "JSON object"),
        (need, "give kwh, by or both"),
        ({**NEED, "load": "cat"}, "'car', 'tank'"),
        ({**NEED, "action": "skip"}, "only for the action need"),
        *(({**NEED, "kwh": kwh}, "kwh") for kwh in (0, -1, float("nan"), float("inf"), True)),
        *(({**NEED, "by": by}, "by: ") for by in ("25:00", "", 7, "1970-01-02T07:00", "9999-12-31T23:59-12:00")),
    ):
        with pytest.raises(InputError, match=words):
            parse_load_order(bad, site, 0)


def test_a_name_stays_text_in_home_assistants_templates(tmp_path):
    name = '{{ 1/0 }} {% "é\\ {# /+'
    site = bench_site(tmp_path).model_copy(update={"loads": {name: bench_site(tmp_path, loads=LOADS).loads["car"]}})
    controls = load_controls(site, "t").values()
    sent = [each.get("payload_press") or Template(each["command_template"]).render(value=2) for each in controls]
    assert [json.loads(message)["load"] for message in sent] == [name] * 5
    assert {each["command_topic"] for each in controls} == {"t/load/set"}


@virtual
async def test_an_order_over_http_is_guarded_stored_and_shown(tmp_path, capsys):
    async with served(tmp_path, loads=LOADS) as (rig, _, url, auth):
        api, before = url + "api/load", stored_loads(tmp_path)
        assert fetch(api, NEED)[0] == 401
        assert fetch(api, NEED, Origin="http://other.example", **auth)[0] == 403
        assert [(await post(api, bad, **auth))[0] for bad in (b"{", {**NEED, "load": "cat"})] == [400, 400]
        code, reply = await post(api, NEED, **auth)
        assert (code, json.loads(reply)["stored"]) == (200, True)
        assert stored_loads(tmp_path) != before
        await asyncio.sleep(10)
        status = json.loads(fetch(url + "api/status")[1])
        car = status["loads"][0]
        assert (car["name"], car["need_kwh"], car["by"], car["order"]["action"]) == ("car", 20, "07:00", "need")
        assert car["runs"]
        metrics = {each.name: each.samples for each in text_string_to_metric_families(fetch(url + "metrics")[1])}
        assert metrics["windkeep_flexible_need_kwh"][0][1:3] == ({"load": "car"}, 20)
        _print_status(rig.site, status)
        assert "of 20.0 kWh by" in capsys.readouterr().out


@virtual
async def test_a_site_without_loads_shows_none(tmp_path):
    async with served(tmp_path) as (_, _, url, auth):
        assert "loads" not in json.loads(fetch(url + "api/status")[1])
        assert "flexible" not in fetch(url + "metrics")[1]
        assert (await post(url + "api/load", NEED, **auth))[0] == 400
    assert stored_loads(tmp_path) is None


@virtual
async def test_progress_and_orders_outlive_a_restart_with_a_new_battery(tmp_path):
    async with plant_on_wires(bench_site(tmp_path, control={"period_s": 10}, loads=LOADS)) as rig:
        async with controlling(rig) as run:
            await asyncio.sleep(15)
            for order in (NEED, {"load": "tank", "action": "boost"}):
                await run.controller.orders.submit(parse_load_order(order, rig.site, rig.clock.now()), "test")
            await asyncio.sleep(200)
        before = run.status.loads
        assert before[1].done_kwh > 0.05
        installed = dt.datetime.fromtimestamp(rig.clock.now(), rig.site.zone).date()
        async with controlling(rig, rig.site.changed(battery={"installed": installed})) as run:
            await asyncio.sleep(1)
        assert run.controller.state.ledger.fitted.hours > 0
        assert [load.order for load in run.status.loads] == [load.order for load in before]
        assert run.status.loads[1].done_kwh == pytest.approx(before[1].done_kwh, abs=0.01)
