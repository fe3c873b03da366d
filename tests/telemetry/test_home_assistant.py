import asyncio
import collections
import contextlib
import json
import re

import pytest
from jinja2 import Template

from controller.devices.connections import Connections
from controller.telemetry.home_assistant import device_id
from tests.bench import bench_site, controlling, plant_on_wires, virtual

TOPIC = "windkeep/bench"


@contextlib.asynccontextmanager
async def home_assistant(tmp_path, before=None, **mqtt):
    async with plant_on_wires(bench_site(tmp_path, site={"name": "<b>{{ 1/0 }}/#"}, mqtt=mqtt)) as rig:
        connections, heard = Connections(rig.site, rig.clock), collections.defaultdict(list)
        client = connections.client(rig.site.mqtt)
        for name, topic in (
            ("config", f"homeassistant/device/{device_id(rig.site.mqtt)}/config"),
            ("state", f"{TOPIC}/telemetry"),
        ):
            client.subscribe(topic, lambda message, _, name=name: heard[name].append(json.loads(message)))
        async with connections:
            if before:
                client.publish(*before, retain=True)
                await asyncio.sleep(1)
            async with controlling(rig) as run:
                await asyncio.sleep(10.5)
                yield rig, run, client, heard


def shown(heard):
    """Each entity's state, as Home Assistant's templates would give it."""
    components = heard["config"][-1]["components"].items()
    return {
        key: Template(each["value_template"]).render(value_json=heard["state"][-1])
        for key, each in components
        if len(each) > 1
    }


@virtual
async def test_discovery_describes_one_device_whose_templates_work(tmp_path):
    async with home_assistant(tmp_path) as (rig, _, client, heard):
        (config,) = heard["config"]
        assert re.fullmatch(r"[\w-]+", config["device"]["identifiers"][0], re.ASCII)
        assert (config["device"]["name"], config["availability_topic"]) == ("<b>{{ 1/0 }}/#", f"{TOPIC}/status")
        for key in ("import_kwh", "export_kwh", "charge_kwh", "discharge_kwh", "wind_kwh"):
            counter = config["components"][key]
            assert (counter["device_class"], counter["state_class"], counter["unit_of_measurement"]) == (
                "energy",
                "total_increasing",
                "kWh",
            )
        assert config["components"]["override"] == {"platform": "select"}
        assert float(shown(heard)["soc"]) == pytest.approx(60, abs=0.3)
        assert shown(heard)["problem"] == "OFF"
        client.publish("homeassistant/status", "online")
        rig.twins["inverter"].set_fault("silent")
        await asyncio.sleep(6)
    assert heard["config"] == [config, config]
    assert [shown(heard)[key] for key in ("soc", "load_kw", "problem")] == ["None", "None", "ON"]
    counts = [state["discharge_kwh"] for state in heard["state"]]
    assert counts == sorted(counts) != [0] * len(counts)


@virtual
async def test_commands_are_off_until_enabled(tmp_path):
    async with home_assistant(tmp_path) as (_, run, client, _):
        client.publish(f"{TOPIC}/override/set", "hold")
        await asyncio.sleep(3)
        assert run.status.mode == "auto"


@virtual
async def test_controls_work_but_old_or_bad_commands_do_not(tmp_path):
    async with home_assistant(tmp_path, (f"{TOPIC}/override/set", "discharge"), commands=True) as (
        _,
        run,
        client,
        heard,
    ):
        assert {status.override for status in run.statuses} == {None}
        controls = heard["config"][0]["components"]
        for control, message, override, reserve in (
            ("override", "hold", "hold", "10"),
            ("override", '{"mode": "charge", "time": "2025-01-05T00:00Z"}', "hold", "10"),
            ("override", "faster", "hold", "10"),
            ("reserve", "400", "hold", "10"),
            ("reserve", "75", "reserve", "75"),
            ("override", "hold", "hold", "75"),
            ("override", '{"mode": "auto"}', "auto", "10"),
        ):
            client.publish(controls[control]["command_topic"], message)
            await asyncio.sleep(2)
            assert (shown(heard)["override"], shown(heard)["reserve"]) == (override, reserve)
