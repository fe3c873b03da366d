"""Runs the devices side by side, so that a slow one delays neither the others nor the cycle."""

import asyncio
import logging
from collections.abc import Coroutine, Iterable, Mapping
from typing import Any

from controller.control.measurement.readings import Readings
from controller.control.ports import Device, DeviceError
from controller.control.types import Setpoint, Window
from controller.runtime.clock import Clock

log = logging.getLogger("windkeep")


async def release_all(devices: Mapping[str, Device]) -> dict[str, str | None]:
    """Release each device, trying twice, and return the problem of each that was not."""

    async def release(device: Device) -> str | None:
        for _ in range(2):
            try:
                await device.release()
                return None
            except Exception as error:  # one device's failure must not keep the others held
                problem = str(error) if isinstance(error, DeviceError) else repr(error)
        return problem

    return dict(zip(devices, await asyncio.gather(*map(release, devices.values())), strict=True))


class Pool:
    def __init__(self, devices: Mapping[str, Device], readings: Readings, clock: Clock) -> None:
        self._devices, self._readings, self._clock = devices, readings, clock
        self._tasks: dict[tuple[str, str], asyncio.Task[None]] = {}
        self._problems: dict[tuple[str, str], str | None] = {}
        self._setpoint = Setpoint()

    @property
    def problems(self) -> dict[str, str | None]:
        return {
            name: self._problems.get((name, "poll")) or self._problems.get((name, "write")) for name in self._devices
        }

    @property
    def in_force(self) -> Window | None:
        return next((window for device in self._devices.values() if (window := device.in_force)), None)

    async def poll(self, wait_s: float) -> None:
        await self._wait([self._start(name, "poll", self._poll(name)) for name in self._idle("poll")], wait_s)

    async def write(self, setpoint: Setpoint, wait_s: float) -> None:
        self._setpoint = setpoint
        await self._wait([self._start(name, "write", self._write(name)) for name in self._idle("write")], wait_s)

    async def release(self) -> None:
        """Abandon what is under way, and release every device."""
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)
        for name, problem in (await release_all(self._devices)).items():
            if problem:
                log.error("Could not release %s: %s", name, problem)

    async def _poll(self, name: str) -> None:
        self._readings.take(await self._devices[name].poll())

    async def _write(self, name: str) -> None:
        # A slow device skips straight to the newest setpoint; old ones are never queued.
        written = None
        while written is not self._setpoint:
            written = self._setpoint
            await self._devices[name].write(written)

    def _idle(self, job: str) -> list[str]:
        return [name for name in self._devices if (name, job) not in self._tasks or self._tasks[name, job].done()]

    def _start(self, name: str, job: str, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        async def guarded() -> None:
            try:
                await work
                self._problems[name, job] = None
            except DeviceError as error:
                self._problems[name, job] = str(error)
            except Exception as error:
                if self._problems.get((name, job)) != repr(error):
                    log.exception("Unexpected failure of %s on %s", job, name)
                self._problems[name, job] = repr(error)

        task = self._tasks[name, job] = asyncio.create_task(guarded())
        # A task cancelled before its first step never awaits the work.
        task.add_done_callback(lambda _: work.close())
        return task

    async def _wait(self, tasks: Iterable[asyncio.Task[None]], wait_s: float) -> None:
        if tasks:
            await asyncio.wait(tasks, timeout=wait_s / self._clock.speed)
