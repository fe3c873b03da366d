import asyncio
from itertools import pairwise

import pytest

from controller.control.strategies import choose
from controller.runtime import replanner
from controller.runtime.clock import Clock
from controller.runtime.override_messages import parse_override
from tests.bench import bench_site, controlling, plant_on_wires, profile_site, virtual
from tests.builders import START_S


def fail(*_arguments, **_keywords):
    raise RuntimeError("broken on purpose")


@pytest.mark.parametrize("profile", ["sma-sunny-island", "sunspec-storage", "sunspec-storage-124"])
@virtual
async def test_stopping_hands_the_inverter_back(tmp_path, profile):
    async with plant_on_wires(profile_site(tmp_path, profile)) as rig:
        async with controlling(rig):
            await asyncio.sleep(20)
            assert rig.plant.setpoint_kw == pytest.approx(1.5, abs=0.05)
        assert rig.plant.setpoint_kw is None


@virtual
async def test_a_dry_run_decides_but_writes_nothing(tmp_path):
    async with plant_on_wires(bench_site(tmp_path)) as rig, controlling(rig, dry_run=True) as running:
        await asyncio.sleep(90)
    assert running.status.setpoint.battery_kw == pytest.approx(1.5, abs=0.05)
    assert running.status.alarms == {}
    assert [twin.writes for twin in rig.twins.values()] == [{}, {}]
    assert not (tmp_path / "state").exists()


@virtual
async def test_a_steady_load_gives_a_steady_setpoint(tmp_path):
    async with plant_on_wires(profile_site(tmp_path, "sma-sunny-island")) as rig, controlling(rig) as running:
        await asyncio.sleep(120)
    steps = [abs(b.setpoint.battery_kw - a.setpoint.battery_kw) for a, b in pairwise(running.statuses[30:])]
    # Each reading has 6 W of noise, drawn in the order in which the sockets happen to be read. An echo moves every
    # cycle.
    assert max(steps) < 0.05
    assert sum(step > 0 for step in steps) < len(steps) / 3


@virtual
async def test_the_ladder_down_when_planning_fails(tmp_path, monkeypatch):
    site = bench_site(tmp_path, planner={"horizon_hours": 1}, control={"period_s": 30}, battery={"capacity_kwh": 50})
    async with plant_on_wires(site) as rig, controlling(rig) as running:
        await asyncio.sleep(100)
        monkeypatch.setattr(replanner, "solve", fail)
        await asyncio.sleep(1700)
        assert (running.status.mode, "planner" in running.status.alarms) == ("auto", True)
        await asyncio.sleep(1900)
        assert running.status.mode == "self-consume"
        monkeypatch.undo()
        await asyncio.sleep(900)
        assert (running.status.mode, running.status.alarms) == ("auto", {})


@virtual
async def test_a_failing_observer_or_dispatch_does_not_stop_the_loop(tmp_path, monkeypatch):
    async with plant_on_wires(bench_site(tmp_path)) as rig, controlling(rig) as running:
        running.controller.observers.insert(0, fail)
        await asyncio.sleep(10)
        assert (running.status.mode, "telemetry" in running.status.alarms) == ("auto", True)
        monkeypatch.setattr(choose, "dispatch", fail)
        await asyncio.sleep(3)
        assert (running.status.mode, rig.plant.setpoint_kw) == ("safe", 0)


class JumpyClock(Clock):
    jump_s = 0.0

    def now(self):
        return super().now() + self.jump_s


@virtual
async def test_a_clock_that_jumps_neither_stops_control_nor_books_the_jump(tmp_path):
    clock = JumpyClock(START_S)
    async with plant_on_wires(bench_site(tmp_path)) as rig, controlling(rig, clock=clock) as running:
        for jump_s, mode in (
            (-START_S, "self-consume"),
            (0, "auto"),
            (40 * 86400, "auto"),
            (0, "auto"),
            (-86400, "self-consume"),
        ):
            clock.jump_s = jump_s
            await asyncio.sleep(15)
            assert (running.status.mode, "clock" in running.status.alarms) == (mode, mode != "auto")
            assert (await rig.truth())["grid_kw"] == pytest.approx(0, abs=0.05)
    ledger = running.controller.state.ledger
    assert ledger.total.hours == pytest.approx(45 / 3600, rel=0.1)
    assert list(ledger.days) == ["2025-01-06", "2025-02-15"]


@virtual
async def test_an_order_brings_a_slow_cycle_forward_but_a_flood_cannot_race_it(tmp_path):
    site = bench_site(tmp_path, control={"period_s": 30}, battery={"capacity_kwh": 50})
    async with plant_on_wires(site) as rig, controlling(rig) as running:
        await asyncio.sleep(35)
        hold = parse_override({"mode": "hold"}, rig.clock.now(), "test")
        assert await running.controller.orders.submit(hold, "test")
        assert (running.status.mode, running.status.monotonic_s) == ("hold", pytest.approx(35, abs=0.1))
        before = running.status.cycle
        for _ in range(100):
            running.controller.orders.queue(hold, "test")
            await asyncio.sleep(0.05)
        assert running.status.cycle - before <= 5


@virtual
async def test_a_stop_in_the_middle_of_a_cycle_does_not_wait_for_the_next(tmp_path):
    async with plant_on_wires(bench_site(tmp_path, control={"period_s": 30})) as rig:
        async with controlling(rig) as running:
            rig.twins["inverter"].set_fault("silent")
            await asyncio.sleep(30.2)
        assert running.status.cycle == 2
        assert rig.clock.monotonic() < 55
