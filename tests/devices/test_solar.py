import asyncio

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from controller.config.plausibility import plausibility_warnings
from controller.devices.connections import Connections
from tests.bench import bench_site, plant_on_wires
from tests.builders import make_site


def scan(port):
    device = SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr="127.0.0.1", ipport=port, timeout=30)
    device.scan()
    device.close()
    return device.models


async def test_pysunspec2_sees_a_solar_limit_as_a_share_of_the_solar_inverter(tmp_path):
    solar = {"rated_kw": 6.0, "inverter_kw": 5.0, "curtailable": True}
    site = bench_site(tmp_path, {"panels": {"profile": "sunspec-solar", "timeout_s": 30}}, solar=solar)
    async with plant_on_wires(site) as rig:
        rig.force("set_solar_kw", 4.0)
        device, connections = rig.site.devices["panels"], Connections(rig.site, rig.clock)
        link = connections.link(device)
        async with connections:
            await link.write(device.points["solar_limit_kw"][0], 1.0)
            await link.write(device.enable[0], 1)
        models = await asyncio.to_thread(scan, device.port)
    assert (models[121][0].WMax.cvalue, models[123][0].WMaxLimPct.cvalue) == (5000, pytest.approx(20))
    assert models[103][0].W.cvalue == pytest.approx(1000, abs=30)


def test_a_solar_meter_counts_generation_as_positive():
    site = make_site(devices={"meter": {"profile": "shelly-em", "measures": "solar", "prefix": "m"}})
    assert site.points["solar_kw"].points["solar_kw"][0].scale == -0.001


BOSTON = {"timezone": "America/New_York", "latitude": 42.4, "longitude": -71.1}
SYDNEY = {"timezone": "Australia/Sydney", "latitude": -33.9, "longitude": 151.2}
LIMIT = {"solar_limit_kw": {"sunspec": "123.WMaxLimPct", "percent_of": "121.WMax|turbine"}}


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"solar": {"rated_kw": 5000}}, "solar.rated_kw"),
        ({"solar": {"rated_kw": 5000, "inverter_kw": 4}}, "solar.rated_kw"),
        ({"solar": {"arrays": [{"rated_kw": 2}, {"rated_kw": 800}]}}, "solar.arrays[2].rated_kw"),
        ({"solar": {"rated_kw": 5, "inverter_kw": 4000}}, "solar.inverter_kw"),
        ({"solar": {"rated_kw": 5, "azimuth": 0}, "site": BOSTON}, "solar.azimuth"),
        ({"solar": {"rated_kw": 5}, "site": BOSTON | {"longitude": 71.1}}, "site.longitude"),
        ({"devices": {"a": {"protocol": "modbus-tcp", "points": LIMIT}}}, "devices.a.points.solar_limit_kw.percent_of"),
        ({"solar": {"rated_kw": 5, "azimuth": 0}, "site": SYDNEY}, None),
        ({"solar": {"rated_kw": 30, "inverter_kw": 10}, "site": BOSTON}, None),
    ],
)
def test_an_absurd_solar_value_is_doubted(tables, key):
    assert [doubt.split()[0] for doubt in plausibility_warnings(make_site(**tables))] == ([key] if key else [])
