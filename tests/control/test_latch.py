"""The latch and the outage, through the real controller and real sockets."""

import asyncio

import pytest

from controller.config import parse_site
from controller.control.inputs import ResetLatch
from tests.bench import METER, bench_site, controlling, plant_on_wires, profile_site, virtual
from tests.builders import site_tables
from tests.control.miswired import Plant


def with_setpoint_reversed(site):
    inverter = site.devices["inverter"]
    points = tuple(p.model_copy(update={"scale": -p.scale}) for p in inverter.points["battery_setpoint_kw"])
    wrong = inverter.model_copy(update={"points": {**inverter.points, "battery_setpoint_kw": points}})
    return site.model_copy(update={"devices": {**site.devices, "inverter": wrong}})


@virtual
async def test_a_reversed_setpoint_stays_released_across_restarts_until_it_is_reset(tmp_path):
    async with plant_on_wires(profile_site(tmp_path, "sma-sunny-island")) as rig:
        async with controlling(rig, with_setpoint_reversed(rig.site)) as running:
            await asyncio.sleep(120)
            assert "battery_setpoint_kw has the wrong sign" in running.status.alarms["wiring"]
            assert (running.status.mode, rig.plant.setpoint_kw) == ("safe", None)
        async with controlling(rig) as running:
            await asyncio.sleep(30)
            assert (running.status.mode, rig.plant.setpoint_kw) == ("safe", None)
            (tmp_path / "state" / "latch.json").unlink()
            await asyncio.sleep(20)
            assert (running.status.mode, running.status.alarms) == ("auto", {})
            assert rig.plant.setpoint_kw == pytest.approx(1.5, abs=0.05)


@virtual
async def test_a_damaged_latch_holds_and_a_reset_from_inside_removes_it(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "latch.json").write_bytes(b"\0\0")
    async with plant_on_wires(bench_site(tmp_path)) as rig, controlling(rig) as running:
        await asyncio.sleep(5)
        assert "cannot be read" in running.status.alarms["wiring"]
        running.controller.orders.queue(ResetLatch(), "test")
        await asyncio.sleep(5)
        assert (running.status.mode, (tmp_path / "state" / "latch.json").exists()) == ("auto", False)


def test_the_reset_command(windkeep, tmp_path):
    (tmp_path / "site.toml").write_text('extends = "bench"')
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "latch.json").write_text('{"version": 1, "cause": "of this"}')
    said = [windkeep("reset", tmp_path / "site.toml").stdout for _ in range(2)]
    assert said == ["Reset. It had stopped because of this\n", "Nothing is latched\n"]


@pytest.mark.parametrize(("keys", "held_kw"), [({}, None), ({"outage_state": "zero"}, 0)])
@virtual
async def test_an_outage_releases_the_inverter_even_when_the_meter_dies_with_it(tmp_path, keys, held_kw):
    async with (
        plant_on_wires(profile_site(tmp_path, "sunspec-storage-124", **keys)) as rig,
        controlling(rig) as running,
    ):
        await asyncio.sleep(15)
        rig.force("set_grid_ok", 0)
        rig.twins["grid"].set_fault("silent")
        await asyncio.sleep(15)
        assert (running.status.reason, rig.plant.setpoint_kw) == ("Safe state: the grid is down", held_kw)


def test_a_point_of_the_owners_takes_the_place_of_a_profiles_optional_one():
    own = {**METER, "points": {"grid_ok": {"address": 2}}}
    site = parse_site({**site_tables(), "devices": {"inverter": {"profile": "sunspec-storage-124"}, "own": own}})
    assert site.points["grid_ok"] is site.devices["own"]


def test_a_steady_soc_a_little_over_full_may_be_discharged():
    plant = Plant({"soc": 1.06}, soc=0.99).run(30)
    assert plant.power_kw == pytest.approx(1.2, abs=0.05)
