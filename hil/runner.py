"""Runs a scenario with the real controller: on the simulated plant, or on an external rig."""

import asyncio
import contextlib
from collections.abc import Sequence
from typing import Protocol

from controller.cli.service import open_controller, with_scratch_state
from controller.config import Site
from controller.config.devices import SOURCE_LIMITS
from controller.control.constraints.operator_limits import Limits
from controller.control.limit_orders import parse_limit
from controller.control.ports import DeviceError
from controller.devices.connections import Connections
from controller.runtime.clock import Clock
from controller.runtime.status import Observer, Status
from controller.store.folder import locked
from hil.demo import stage
from hil.rig import serve_plant
from hil.scenario import Scenario, needs_own_hardware
from hil.stimuli import FAULT_PREFIX, RigFile
from hil.verdict import Check, Verdict
from sim.plant import Plant

# Real sensors are not exact, so on an external rig a limit counts as passed beyond these.
_SOC_TOLERANCE = 0.01
_POWER_TOLERANCE = 1.05


class Rig(Protocol):
    async def stimulate(self, name: str, value: float) -> None: ...

    async def truth(self) -> dict[str, float]:
        """The plant's true values, as far as the rig can tell them."""


async def _play(
    scenario: Scenario, site: Site, rig: Rig, clock: Clock, stop: asyncio.Event, observers: Sequence[Observer] = ()
) -> list[str]:
    """The failures."""
    script, failures = scenario.script, list[str]()
    checks, events = [Check(expect) for expect in script.expect], sorted(script.events, key=lambda event: event.at_s)
    statuses, done = asyncio.Queue[Status](), asyncio.Event()

    async def stimulate(until_s: float, began_s: float) -> None:
        while events and events[0].at_s <= until_s:
            await clock.sleep(began_s + events[0].at_s - clock.monotonic())
            for name, value in events.pop(0).stimuli.items():
                await rig.stimulate(name, value)

    async def order(limits: Limits, began_s: float) -> None:
        for event in sorted(script.events, key=lambda event: event.at_s):
            if event.limit is not None:
                await clock.sleep(began_s + event.at_s - clock.monotonic())
                limits.submit(parse_limit(event.limit, clock.now()))

    async def judge(began_s: float) -> None:
        while True:
            status = await statuses.get()
            seconds, setpoint = clock.monotonic() - began_s, status.setpoint
            values = {**status.values, **await rig.truth(), "setpoint_kw": setpoint.battery_kw}
            values |= {point: setpoint.limits_kw.get(source, 0.0) for point, source in SOURCE_LIMITS.items()}
            for check in checks:
                check.see(seconds, status, values)
            if not failures and (limit := _passed_limit(site, values)):
                failures.append(f"at {seconds:.1f} s {limit}")

    await stimulate(0.0, clock.monotonic())
    with with_scratch_state(site) as scratch:
        async with open_controller(scratch, clock) as controller:
            controller.observers += [statuses.put_nowait, *observers]
            began_s = clock.monotonic()
            running = asyncio.create_task(controller.run(done))
            try:
                async with asyncio.TaskGroup() as group:
                    helpers = (
                        group.create_task(judge(began_s)),
                        group.create_task(stimulate(script.duration_s, began_s)),
                        group.create_task(order(controller.cycle.limits, began_s)),
                    )
                    await clock.wait(stop, script.duration_s)
                    for helper in helpers:
                        helper.cancel()
            except* DeviceError as errors:
                failures.append(f"the rig failed: {errors.exceptions[0]}")
            finally:
                done.set()
                await running
    failures += ["interrupted"] * stop.is_set()
    return failures + [f"expect[{index}]: {check.failure}" for index, check in enumerate(checks, 1) if check.failure]


def _passed_limit(site: Site, values: dict[str, float]) -> str | None:
    battery, soc, power_kw = site.battery, values.get("soc"), values.get("battery_kw")
    if soc is None or power_kw is None:
        return None
    if not -battery.max_charge_kw <= power_kw / _POWER_TOLERANCE <= battery.max_discharge_kw:
        return f"the battery's power was {power_kw:.2f} kW, past its limit"
    outside = max(battery.soc_min - soc, 0) - max(soc - battery.soc_max, 0)
    if abs(outside) > _SOC_TOLERANCE and power_kw * (1 if outside > 0 else -1) > 0.02 * battery.max_discharge_kw:
        return f"the battery was driven further past its SOC limit, at {soc:.3f}"
    return None


async def run_simulated(scenario: Scenario, stop: asyncio.Event, observers: Sequence[Observer] = ()) -> Verdict:
    """Meant for a virtual-time loop."""
    surroundings, start_s = stage(scenario.site)
    clock, plant = Clock(start_s), Plant(scenario.site, surroundings, start_s)
    async with serve_plant(plant, clock, private=True) as rig:
        failures = await _play(scenario, rig.site, rig, clock, stop, observers)
    failures += [f"the plant passed a hard limit in {plant.violations} cycles"] * (plant.violations > 0)
    return Verdict(scenario.name, failures=failures)


class _ExternalRig:
    def __init__(self, config: RigFile, connections: Connections) -> None:
        self._config = config
        self._links = {name: connections.link(device) for name, device in config.devices.items()}

    async def stimulate(self, name: str, value: float) -> None:
        device, points = self._config.stimuli[name]
        for point in points:
            await self._links[device].write(point, value)

    async def truth(self) -> dict[str, float]:
        reads = [await self._links[name].read(device.readings) for name, device in self._config.devices.items()]
        return {name: reading.value for read in reads for name, reading in read.items()}


async def run_external(scenario: Scenario, config: RigFile, stop: asyncio.Event) -> Verdict:
    """In wall-clock time. Faults and outages are undone afterwards, however the run ends."""
    used = {name for event in scenario.script.events for name in event.stimuli}
    if needs_own_hardware(scenario.script):
        return Verdict(scenario.name, skipped="it changes the site's hardware, which a rig cannot follow")
    if lacking := used - set(config.stimuli):
        return Verdict(scenario.name, skipped=f"the rig has no point {', '.join(sorted(lacking))}")
    clock = Clock()
    connections = Connections(scenario.site, clock)
    rig = _ExternalRig(config, connections)
    with locked(scenario.site.control.state_dir):
        async with connections:
            try:
                return Verdict(scenario.name, failures=await _play(scenario, scenario.site, rig, clock, stop))
            except DeviceError as error:
                return Verdict(scenario.name, failures=[f"the rig failed: {error}"])
            finally:
                for name in sorted(name for name in used if name.startswith(FAULT_PREFIX) or name.endswith("_ok")):
                    with contextlib.suppress(DeviceError):
                        await rig.stimulate(name, float(name.endswith("_ok")))
