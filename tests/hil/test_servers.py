"""The simulated devices, read by clients that share no code with ours."""

import asyncio
import re
import subprocess

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from controller.cli.service import field_devices
from controller.config.base import BUNDLED, bundled_names, read_toml
from controller.devices.connections import Connections
from controller.runtime.alarms import Alarms
from tests.bench import bench_site, plant_on_wires, profile_site, virtual


def scan(port):
    device = SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr="127.0.0.1", ipport=port, timeout=30)
    device.scan()
    return device


async def test_pysunspec2_reads_and_commands_the_storage_models(tmp_path):
    async with plant_on_wires(profile_site(tmp_path, "sunspec-storage")) as rig:
        rig.twins["inverter"].set_fault("rescaled")
        models = (await asyncio.to_thread(scan, rig.site.devices["inverter"].port)).models
        assert {key for key in models if isinstance(key, int)} == {1, 701, 702, 704, 713, 715}
        assert models[1][0].Mn.value == "Windkeep"
        assert models[713][0].SoC.cvalue == pytest.approx(60, abs=0.2)
        assert models[702][0].WDisChaRteMax.cvalue == 3750
        assert models[701][0].Hz.cvalue is None
        controls = models[704][0]
        controls.WSet.cvalue, controls.WSetMod.value, controls.WSetEna.value, controls.WSetEnaRvrt.value = (
            -1230,
            1,
            1,
            0,
        )
        await asyncio.to_thread(controls.write)
        assert rig.plant.setpoint_kw == pytest.approx(-1.23)


@pytest.mark.parametrize(
    "name", [*(f"{model}.W" for model in (101, 102, 103, 201, 202, 203, 204, 211, 212, 213, 701, 802))]
)
async def test_we_and_pysunspec2_agree_on_each_models_power(tmp_path, name):
    meter = {"protocol": "modbus-tcp", "timeout_s": 30, "points": {"load_kw": {"sunspec": name, "scale": 0.001}}}
    async with plant_on_wires(bench_site(tmp_path, {"meter": meter})) as rig:
        rig.twins["meter"].set_fault("rescaled")
        rig.twins["meter"].set_fault("frozen")
        theirs = (await asyncio.to_thread(scan, rig.site.devices["meter"].port)).models[int(name[:3])][0].W.cvalue
        connections = Connections(rig.site, rig.clock)
        device = field_devices(rig.site, connections, rig.clock, Alarms())["meter"]
        async with connections:
            assert 1000 * (await device.poll())["load_kw"].value == pytest.approx(theirs) == pytest.approx(1500, abs=40)


@virtual
async def test_a_missing_sunspec_model_is_named_and_optional_ones_are_not_needed(tmp_path):
    async with plant_on_wires(profile_site(tmp_path, "sunspec-storage-124")) as rig:
        wanted = profile_site(tmp_path, "sunspec-storage", port=rig.site.devices["inverter"].port)
        connections = Connections(wanted, rig.clock)
        config, link = wanted.devices["inverter"], connections.link(wanted.devices["inverter"])
        async with connections:
            optional = await link.read({name: config.points[name] for name in ("soh", "grid_ok")})
            assert {name: reading.value for name, reading in optional.items()} == {"grid_ok": 1}
            with pytest.raises(Exception, match=r"it has no 713.SoC or 802.SoC; its models are 1, 103, 124"):
                await link.read(config.readings)


async def mbpoll(tool, *arguments):
    result = await asyncio.to_thread(
        subprocess.run, [tool("mbpoll"), "-1", "-0", "-o", "10", *map(str, arguments)], capture_output=True, text=True
    )
    return [float(value) for value in re.findall(r"^\[\d+\]:\s*(\S+)", result.stdout, re.MULTILINE)]


async def test_mbpoll_reads_an_eastron_over_rtu(tmp_path, tool):
    meter = {"profile": "eastron-sdm630", "measures": "grid", "serial_port": "line", "unit": 7}
    async with plant_on_wires(bench_site(tmp_path, {"meter": meter})) as rig:
        line = ("-m", "rtu", "-b", 9600, "-P", "none", "-a", 7, rig.site.devices["meter"].serial_port)
        assert await mbpoll(tool, "-t", "3:float", "-B", "-r", 52, *line) == [pytest.approx(1500, abs=40)]


async def test_mbpoll_sees_victrons_registers_and_signs(tmp_path, tool):
    async with plant_on_wires(profile_site(tmp_path, "victron-gx")) as rig:
        rig.force("set_battery_ok", 0)  # or it would follow its meter
        gx = ("-a", 100, "-p", rig.site.devices["inverter"].port, "127.0.0.1")
        assert await mbpoll(tool, "-r", 843, *gx) == [60]
        assert sum(await mbpoll(tool, "-r", 820, "-c", 3, *gx)) == pytest.approx(1500, abs=40)
        assert await mbpoll(tool, "-r", 830, *gx) == []
        await mbpoll(tool, "-t", "4:int", "-B", "-r", 2716, *gx, "--", -700)
        assert rig.plant.window().target_kw == pytest.approx(-0.7)


@pytest.mark.parametrize("name", bundled_names("profiles"))
def test_each_profile_states_its_behaviour_and_that_it_is_untested(name):
    about = read_toml(BUNDLED / "profiles" / f"{name}.toml")["about"]
    assert all(about[key] for key in ("description", "sign", "enable", "refresh", "release"))
    assert about["tested_on_hardware"] is False


def test_users_can_add_a_profile(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'protocol = "mqtt"\n[points]\npower_kw = { topic = "{prefix}/w", scale = 0.001 }\n'
    )
    site = bench_site(tmp_path, {"meter": {"profile": "mine.toml", "measures": "wind", "invert": True, "prefix": "a"}})
    point = site.points["wind_kw"].points["wind_kw"][0]
    assert (point.topic, point.scale) == ("a/w", 0.001)
