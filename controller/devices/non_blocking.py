"""Runs a device beside the cycle, so that the battery does not wait for it."""

import asyncio
from collections.abc import Mapping

from controller.control.measurement.readings import Reading
from controller.control.ports import Device
from controller.control.types import Setpoint, Window
from controller.runtime.clock import Clock

_GRACE = 0.05  # of a period


class NonBlockingDevice:
    """A failure is raised in each cycle from the one that learns of it until the device works again."""

    def __init__(self, device: Device, clock: Clock, period_s: float) -> None:
        self._device, self._grace_s = device, _GRACE * period_s / clock.speed
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._failures: dict[str, Exception] = {}
        self._readings: dict[str, Reading] = {}
        self._setpoint = Setpoint()
        self._prompt = True
        self.in_force: Window | None = None

    async def poll(self) -> Mapping[str, Reading]:
        # While it answers promptly, its readings are of the same moment as the site's.
        if (task := self._start("poll")) and self._prompt and not self._failures:
            await asyncio.wait([task], timeout=self._grace_s)
        self._raise("poll")
        return dict(self._readings)

    async def write(self, setpoint: Setpoint) -> None:
        self._setpoint = setpoint
        self._start("write")
        self._raise("write")

    async def release(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)
        await self._device.release()

    def _start(self, job: str) -> asyncio.Task[None] | None:
        if job in self._tasks and not self._tasks[job].done():
            return None
        self._tasks[job] = asyncio.create_task(self._do(job))
        return self._tasks[job]

    async def _do(self, job: str) -> None:
        try:
            await (self._read() if job == "poll" else self._write_newest())
            self._failures.pop(job, None)
        except Exception as error:
            self._failures[job] = error

    async def _read(self) -> None:
        loop = asyncio.get_running_loop()
        began_s = loop.time()
        # A poll that is not yet due gives nothing, and says nothing of the device's speed.
        if readings := await self._device.poll():
            self._readings |= readings
            self._prompt = loop.time() - began_s < self._grace_s

    async def _write_newest(self) -> None:
        written = None
        while written is not self._setpoint:
            written = self._setpoint
            await self._device.write(written)

    def _raise(self, job: str) -> None:
        if job in self._failures:
            raise self._failures[job].with_traceback(None)
