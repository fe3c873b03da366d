"""The grid operator's temporary limits: orders, inputs, and what the battery does about them."""

import asyncio
import json
import math
import random
from types import SimpleNamespace

import pytest

from controller.config import InputError
from controller.control.constraints.operator_limits import LimitOrder, overlaid
from controller.control.inputs import Exact
from controller.control.types import Request, Snapshot, Window
from controller.model.limits import TemporaryLimit
from controller.runtime.clock import Clock
from controller.runtime.limit_messages import parse_limit
from controller.store import limits as store
from controller.telemetry.commands import Commands
from tests.bench import bench_site, controlling, plant_on_wires, virtual
from tests.builders import START_S, make_site
from tests.control.driver import Driver
from tests.telemetry.test_http import fetch, post, served


def step(driver, load_kw, wind_kw=0.0, soc=0.5):
    snapshot = Snapshot(driver.now_s, soc, 0.0, load_kw).with_sources(driver.site, {"wind": wind_kw})
    return driver.step_on(Exact(snapshot)).setpoint


def test_the_newest_order_decides_each_moment_and_direction():
    rng = random.Random(1)
    for _ in range(100):
        orders, held = [], ()
        for _ in range(6):
            start, kw = rng.randrange(20), rng.random()
            caps = rng.choice([(kw, None), (None, kw), (kw, 0.0)])
            orders.append(TemporaryLimit(start, start + rng.randint(1, 9), *caps))
            held = overlaid(held, orders[-1])
        for moment in range(30):
            for side in (2, 3):
                asked, got = (
                    [each[side] for each in group if each.start_s <= moment < each.end_s and each[side] is not None]
                    for group in (orders, held)
                )
                assert got == asked[-1:]


@pytest.mark.parametrize(
    ("order", "message"),
    [
        ([], "JSON object"),
        ({"minutes": 5}, "import_kw"),
        ({"import_kw": 1}, "end or minutes"),
        ({"import_kw": -1, "minutes": 5}, "import_kw"),
        ({"import_kw": True, "minutes": 5}, "import_kw"),
        ({"import_kw": math.nan, "minutes": 5}, "import_kw"),
        ({"import_kw": 1, "end": "2030-01-01T00:00"}, "end"),
        ({"import_kw": 1, "end": "2001-01-01T00:00Z"}, "after now"),
        ({"import_kw": 1, "end": "9999-12-31T23:59-12:00"}, "within 31 days"),
        ({"import_kw": 1, "clear": True}, "no other key"),
    ],
)
def test_a_bad_order_is_refused(order, message):
    with pytest.raises(InputError, match=message):
        parse_limit(order, START_S)


def test_any_request_is_held_to_the_limit_at_once_and_so_is_its_window(tmp_path):
    rng, bench = random.Random(2), bench_site(tmp_path, control={"deadband_kw": 0}, turbine={"curtailable": False})
    for _ in range(500):
        switches = {name: rng.random() < 0.7 for name in ("charge_from_grid", "export_to_grid")}
        driver, load_kw, wind_kw = (
            Driver(bench.changed(battery=switches), plans=False),
            rng.uniform(0, 3),
            rng.uniform(0, 2),
        )
        window = Window(rng.uniform(-3, 3), *sorted(rng.uniform(-3, 3) for _ in range(2)))
        request = Request(window.power_kw(load_kw - wind_kw), "auto", "", rng.choice([window, None]))
        driver.state.rule = lambda *_, request=request: request
        free_kw = load_kw - wind_kw - step(driver, load_kw, wind_kw).battery_kw
        import_kw, export_kw = rng.uniform(0, 2), rng.uniform(0, 2)
        driver.limit(import_kw=import_kw, export_kw=export_kw)
        setpoint = step(driver, load_kw, wind_kw)
        assert setpoint.grid_kw == pytest.approx(min(max(free_kw, -export_kw), import_kw))
        followed_kw = load_kw - wind_kw - setpoint.command.power_kw(load_kw - wind_kw)
        assert -export_kw - 1e-6 <= followed_kw <= import_kw + 1e-6
        assert -export_kw <= setpoint.command.target_kw <= import_kw


@pytest.mark.parametrize(
    "override",
    [{"mode": "hold"}, {"mode": "charge", "power_kw": 3}, {"mode": "reserve"}, {"mode": "discharge", "soc": 0.8}],
)
def test_no_override_breaks_it_but_the_lowest_soc_does(tmp_path, override):
    driver = Driver(bench_site(tmp_path), plans=False)
    driver.override(**override)
    driver.limit(import_kw=1.0)
    assert step(driver, 2.5).grid_kw == pytest.approx(1.0)
    assert driver.setpoint.command.power_kw(3.5) == pytest.approx(2.5)
    assert step(driver, 2.5, soc=0.1).battery_kw == 0


def test_sources_are_curtailed_whatever_export_earns(tmp_path):
    driver = Driver(bench_site(tmp_path, tariff={"buy": 50, "sell": 40}), plans=False)
    driver.limit(export_kw=0.5)
    assert step(driver, 0.3, 2.0, soc=0.9).source_limits_kw == {"wind": pytest.approx(0.8)}


def test_it_only_narrows_and_the_planner_gets_it_apart_from_the_site(tmp_path):
    limits = TemporaryLimit(START_S, START_S + 9, 1, 9), TemporaryLimit(START_S + 9, START_S + 99, 0)
    driver, seen = Driver(bench_site(tmp_path, grid={"import_limit_kw": 5, "export_limit_kw": 2}), plans=False), []
    for limit in limits:
        driver.order(LimitOrder(limit))
    for _ in range(100):
        step(driver, 0.5)
        seen.append((driver.state.envelope.grid_limits, driver.decision.situation.limits))
    assert [seen[second] for second in (0, 9, 99)] == [((1, 2), limits), ((0, 2), limits[1:]), ((5, 2), ())]


@virtual
async def test_an_order_over_http_is_stored_obeyed_and_restored(tmp_path, monkeypatch):
    order = {"import_kw": 0.5, "minutes": 30}
    async with served(tmp_path) as (_, run, url, auth):
        api = url + "api/limit"
        assert (fetch(api, order)[0], fetch(api, order, Origin="http://other.example", **auth)[0]) == (401, 403)
        assert [(await post(api, bad, **auth))[0] for bad in (b"{", {"import_kw": 1}, rb'{"end": "\ud800"}')] == [
            400
        ] * 3
        await post(url + "api/override", {"mode": "charge", "power_kw": 3}, **auth)
        with monkeypatch.context() as patch:
            patch.setattr(store, "write_atomically", lambda *_: (tmp_path / "none/none").touch())
            assert json.loads((await post(api, order, **auth))[1])["stored"] is False
            await asyncio.sleep(3)
            assert "limit_store" in run.status.alarms
        assert json.loads((await post(api, order, **auth))[1])["stored"] is True
        assert store.stored_limits(tmp_path / "state/limits.json")[0][-1].import_kw == 0.5
    async with served(tmp_path) as (rig, run, url, auth):
        assert run.statuses[0].as_dict()["operator_import_kw"] == 0.5
        assert rig.plant.truth()["grid_kw"] == pytest.approx(0.5, abs=0.05)
        assert json.loads((await post(url + "api/limit", {"clear": True}, **auth))[1]) == {"limits": [], "stored": True}
        await asyncio.sleep(8)
        assert rig.plant.truth()["grid_kw"] > 4


@virtual
async def test_a_damaged_file_is_kept_and_an_input_in_kw_that_cannot_be_held_raises_an_alarm(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/limits.json").write_text('{"limits": [{"start_s": "x"}]}')
    site = bench_site(tmp_path)
    point = site.devices["inverter"].points["max_charge_kw"][0].model_copy(update={"address": 10})
    site.devices["inverter"].points["import_limit_kw"] = (point,)
    async with plant_on_wires(site) as rig, controlling(rig) as run:
        for name, value in (("set_import_limit_kw", 1.0), ("set_load_kw", 5.0)):
            rig.force(name, value)
        await asyncio.sleep(70)
        assert (run.status.envelope.operator_limits[0], set(run.status.alarms)) == (1.0, {"limit", "limit_file"})
    assert (tmp_path / "state/limits.json.corrupt-1").exists()


@virtual
async def test_over_mqtt_a_retained_or_late_order_is_ignored(tmp_path):
    handlers = {}
    client = SimpleNamespace(subscribe=lambda topic, handler, **_: handlers.update({topic: handler}))
    async with plant_on_wires(bench_site(tmp_path)) as rig, controlling(rig) as run:
        Commands("t", client, run.controller)

        async def held_after(message, retained=False):
            handlers["t/limit/set"](message, retained)
            await asyncio.sleep(2)
            return [limit.export_kw for limit in run.status.limits]

        assert await held_after(b'{"export_kw": 0, "minutes": 5}', retained=True) == []
        assert await held_after(b'{"export_kw": 0, "minutes": 5, "time": 1000}') == []
        assert await held_after(b'{"export_kw": 0, "minutes": 5}') == [0]
        assert await held_after(b"clear") == []


@pytest.mark.parametrize(
    ("grid", "beyond_s", "within_s", "alarmed"),
    [({}, 1, 0, True), ({}, 2, 2, True), ({}, 50, 35, True), ({}, 2, 18, False), ({"penalty_per_kwh": 1}, 1, 0, False)],
    ids=["steadily", "swinging", "slowly swinging", "a kettle now and then", "at a price"],
)
def test_the_alarm_says_when_a_limit_is_not_held_and_clears_a_minute_after_it_is(grid, beyond_s, within_s, alarmed):
    driver, raised = Driver(make_site(grid={"import_limit_kw": 2.0, **grid}), plans=False), False
    while driver.now_s < START_S + 240:
        driver.run(beyond_s, load_kw=3.0, soc=0.1)
        raised |= "limit" in driver.alarms
        driver.run(within_s, load_kw=1.0, soc=0.1)
    assert raised == alarmed
    driver.run(61, load_kw=1.0, soc=0.1)
    assert not driver.alarms


@pytest.mark.parametrize("more", [{}, {"time_s": START_S + 200}], ids=["as first released", "with its time"])
@virtual
async def test_a_stored_limit_holds_from_the_first_cycle(tmp_path, more):
    limit = {"start_s": START_S + 200, "end_s": START_S + 900, "import_kw": 0.5, "export_kw": None}
    (tmp_path / "state").mkdir()
    (tmp_path / "state/limits.json").write_text(json.dumps({"version": 1, "limits": [limit], **more}))
    clock = Clock(60.0 if more else START_S + 300)
    async with plant_on_wires(bench_site(tmp_path)) as rig, controlling(rig, clock=clock) as run:
        await asyncio.sleep(1)
    assert run.statuses[0].as_dict()["operator_import_kw"] == 0.5
