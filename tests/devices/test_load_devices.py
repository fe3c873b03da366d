"""Loads' devices, against mocks of a Shelly, a Tasmota and Home Assistant, and the simulated plant."""

import asyncio
import tomllib

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from controller.cli.check_devices import try_devices
from controller.cli.release import _release
from controller.cli.service import field_devices, open_controller
from controller.config import InputError, load_site, parse_site
from controller.config.base import BUNDLED, merged
from controller.config.load_wiring import require_load_devices
from controller.control.ports import DeviceError
from controller.control.types import Setpoint
from controller.devices.connections import Connections
from controller.runtime.alarms import Alarms
from controller.runtime.clock import Clock
from hil.demo import stage
from hil.rig import serve_plant
from hil.runner import run_simulated
from hil.scenario import Event, Expect, Scenario, Script
from hil.virtual_time import run_virtual
from sim.plant import Plant

PLANT = {"battery": {"capacity_kwh": 10, "max_charge_kw": 3, "max_discharge_kw": 3}, "tariff": {"buy": 0.3}}
HEATER = {"kind": "switch", "power_kw": 2.0, "energy_kwh": 4.0}
CAR = {"kind": "variable", "power_kw": 11.0, "min_kw": 4.14, "energy_kwh": 20.0}


class Stepped(Clock):
    at_s = 0.0

    def monotonic(self):
        return self.at_s


class Relay:
    def __init__(self):
        self.clock, self.until_s, self.pulse_s, self.writes, self.watts = Stepped(), 0.0, 0, [], 1950

    @property
    def on(self):
        return self.clock.at_s < self.until_s

    def switch(self, on, for_s):
        self.writes.append(on)
        self.until_s = self.clock.at_s + (for_s or 1e9) if on else 0.0

    async def handle(self, request):
        query, power = request.query, self.watts * self.on
        match request.path.split("/")[1:], query.get("cmnd", "").split():
            case ["rpc", "Switch.Set"], _:
                self.switch({"true": True, "false": False}[query["on"]], float(query.get("toggle_after", 0)))
                return web.json_response({"was_on": False})
            case ["rpc", "Switch.GetStatus"], _:
                return web.json_response({"output": self.on, "apower": power})
            case _, ["PulseTime1", number]:
                self.pulse_s = int(number) - 100 if int(number) > 111 else int(number) / 10
                return web.json_response({"PulseTime1": {"Set": int(number)}})
            case _, ["Power1", word]:
                self.switch({"on": True, "off": False}[word], self.pulse_s)
                return web.json_response({"POWER": word.upper()})
            case _, ["Status", "10"]:
                return web.json_response({"StatusSNS": {"ENERGY": {"Power": power}}})
            case ["api", "states", _], _:
                return web.json_response(
                    {"state": "6", "attributes": {"min": 6, "max": 16, "unit_of_measurement": "A"}}
                )
            case ["api", "services", _, service], _:
                self.writes.append((await request.json()).get("value", service))
                return web.json_response([])
        return web.Response(status=404)


def site_of(load, device, **tables):
    return parse_site({**PLANT, "loads": {"it": load}, "devices": {"box": {"load": "it", **device}}, **tables})


@pytest.fixture
async def relay(tmp_path, monkeypatch):
    monkeypatch.setenv("WEB_TOKEN", "token")
    mock, app, opened = Relay(), web.Application(), []
    app.router.add_route("*", "/{path:.*}", mock.handle)

    def connect(load, **keys):
        mock.site = site_of(load, {"url": url, **keys}, control={"state_dir": str(tmp_path)})
        opened.append(Connections(mock.site, mock.clock))
        return field_devices(mock.site, opened[-1], mock.clock, Alarms())["box"]

    async with TestServer(app, host="127.0.0.1") as running:
        url, mock.connect = f"http://127.0.0.1:{running.port}", connect
        yield mock
        for connections in opened:
            await connections.__aexit__(None, None, None)


def told(power_kw):
    return Setpoint(loads_kw={"it": power_kw})


@pytest.mark.parametrize("profile", ["shelly-relay", "tasmota-relay"])
@pytest.mark.parametrize("safe", ["off", "on"])
async def test_a_relay_is_refreshed_and_ends_safe_however_we_stop(relay, profile, safe):
    device = relay.connect(HEATER | {"safe": safe}, profile=profile, variant="metered")
    for relay.clock.at_s in range(400):
        await device.write(told(2.0))
        assert (await device.poll()).get("loads.it.kw", (1.95,))[0] == pytest.approx(1.95)
    assert relay.writes == [True] * 7
    relay.clock.at_s += 180
    assert relay.on == (safe == "on"), "only a load that is safe when off times out"
    await device.poll()
    await device.write(told(2.0 if safe == "off" else 0.0))
    assert relay.on == (safe == "off")
    assert await _release(relay.site) == {"box": None}
    assert (relay.on, relay.pulse_s) == (safe == "on", 0)


async def test_a_charger_gets_whole_amps_and_is_never_told_zero(relay):
    keys = {"entity": "number.amps", "variant": "current", "token_env": "WEB_TOKEN", "phases": 3}
    points = {"on": {"entity": "switch.charger", "stored": False}}
    device = relay.connect(CAR, profile="home-assistant-number", points=points, **keys)
    for relay.clock.at_s, power_kw in enumerate([11.0, 5.4, 5.0, 9.0, 0.0, 0.0, 4.14]):
        await device.write(told(power_kw))
    assert relay.writes == [16, "turn_on", 7, "turn_on", "turn_off", 6, "turn_on"]


async def test_check_reads_a_load_and_writes_nothing(relay):
    device = relay.connect(HEATER, profile="shelly-relay", variant="metered")
    relay.until_s = 1.0
    result = (await try_devices(relay.site, 0))[0]["box"]
    assert (result["values"], result["problem"], relay.writes) == ({"loads.it.kw": pytest.approx(1.95)}, None, [])
    assert [write["key"] for write in result["writes"]] == ["on_for_s", "on"]
    relay.watts *= 1000
    with pytest.raises(DeviceError, match="check its scale"):
        await device.poll()


@pytest.mark.parametrize(
    ("load", "keys", "message"),
    [
        (HEATER, {"load": "itt"}, "devices.box.load: there is no load 'itt'; did you mean 'it'"),
        (HEATER, {"load": None}, "devices.box.load: is required by the point on"),
        (HEATER, {"points": {"ready": {"address": 0}}}, "loads.it: no device switches it"),
        (CAR, {}, "loads.it: is variable, but box can only switch it"),
        (HEATER, {"points": {"soc": {"address": 0}}}, "devices.box.points.soc: is the site's"),
        (HEATER, {"points": {"on": {"address": 0, "table": "input"}}}, "devices.box.points.on: input registers"),
        (HEATER, {"profile": "home-assistant-switch"}, "devices.box.entity: is required"),
    ],
)
def test_mistakes_are_named(load, keys, message):
    def load_it():
        site = site_of(load, {"protocol": "modbus-tcp", "points": {"on": {"address": 0}}, **keys})
        require_load_devices(site.loads, site.devices, "site")

    with pytest.raises(InputError, match=message):
        load_it()


def bench(**load):
    box = {"protocol": "modbus-tcp", "port": 5021, "load": "it"}
    box["points"] = {"taken_kw": {"address": 0, "type": "int32", "scale": 0.001}, "on": {"address": 5}}
    tables = tomllib.loads((BUNDLED / "sites" / "bench.toml").read_text())
    return parse_site(merged(tables, {"loads": {"it": HEATER | load}, "devices": {"box": box}}))


@pytest.mark.parametrize("fault", ["silent", "slow", "garbage"])
def test_a_failing_load_raises_an_alarm_and_delays_nothing(fault):
    events = (Event(at_s=0, soc=0.6, wind_speed_ms=0, load_kw=1), Event(at_s=10, faults={"box": fault}))
    expect = (Expect(from_s=5, mode="auto"), Expect(from_s=16, alarm="device box"))
    scenario, statuses = Scenario("fault", Script(duration_s=30, events=events, expect=expect), bench()), []
    assert run_virtual(run_simulated(scenario, asyncio.Event(), [statuses.append])).failures == []
    assert max((status.monotonic_s - statuses[0].monotonic_s + 0.1) % 1 for status in statuses) < 0.2


@pytest.mark.parametrize("dry_run", [False, True])
def test_stopping_leaves_the_safe_state_but_a_dry_run_writes_nothing(tmp_path, dry_run):
    async def run():
        site = bench(safe="on").changed(control={"state_dir": tmp_path})
        surroundings, start_s = stage(site)
        clock, plant, stop = Clock(start_s), Plant(site, surroundings, start_s), asyncio.Event()
        async with serve_plant(plant, clock, private=True) as rig:
            async with open_controller(rig.site, clock, dry_run) as controller:
                asyncio.get_running_loop().call_later(5, stop.set)
                await controller.run(stop)
            plant.advance(clock.now() + 1)
            return plant.loads["it"].power_kw, bool(rig.twins["box"].writes)

    assert run_virtual(run()) == ((0.0, False) if dry_run else (2.0, True))


def test_the_simulated_tank_fills_and_the_car_comes_and_goes():
    site = load_site("hybrid")
    surroundings, start_s = stage(site)
    plant, seen = Plant(site, surroundings, start_s), {}
    plant.set_load("boiler", 2.0)
    plant.set_load("car", 3.0)
    assert plant.truth()["loads.boiler.kw"] == 0, "the relay takes a moment"
    for hour in (1, 4, 8, 19):
        plant.advance(start_s + 3600 * hour)
        seen[hour] = [plant.truth()[f"loads.{key}"] for key in ("boiler.kw", "car.kw", "car.ready")]
    assert [seen[1], seen[4], seen[8][1:], seen[19][1:]] == [[2, 3, 1], [0, 0, 1], [0, 0], [3, 1]]
    assert plant.loads["car"].taken_kwh == pytest.approx(8.8 + 3, abs=0.05)
