"""The device of a flexible load: a relay, a dimmer or a charger."""

import math
from collections.abc import Mapping

from controller.config import Site
from controller.config.devices import Device
from controller.config.load_points import LOAD_LEVELS
from controller.config.loads import Load, taken_point
from controller.config.points import Point
from controller.control.measurement.readings import Reading
from controller.control.ports import DeviceError
from controller.control.types import Setpoint
from controller.devices.device import FieldDevice
from controller.devices.link import Link
from controller.devices.writer import Memory
from controller.runtime.clock import Clock

_SMALL_CHANGE = 0.01  # of the load's power: less waits for the next refresh
_METER_ZERO = 0.05  # of the load's power: a meter at rest may read this far below 0
_MOST_TAKEN = 3.0  # times the load's power
_STEP_SLACK = 0.1  # of a step: 11 kW on three phases is 15.94 A, and means 16
_ENABLE_AGAIN_S = 600.0
_LONGEST_BACKOFF_S = 10.0


def levels(config: Device, load: Load, power_kw: float) -> dict[str, float]:
    """What each of a device's level points is given for this power. A current is rounded down to its step."""
    steps = math.floor(power_kw / config.kw_per_a / config.step_a + _STEP_SLACK)
    values = {"set_kw": power_kw, "set_percent": 100 * power_kw / load.power_kw, "set_a": steps * config.step_a}
    return {key: values[key] for key in LOAD_LEVELS if key in config.own_points}


class LoadDevice(FieldDevice):
    def __init__(self, site: Site, name: str, link: Link, clock: Clock, settings: Memory) -> None:
        super().__init__(site, name, link, clock, settings)
        self._load_name = self._config.load or ""
        self._load, self._points = site.loads[self._load_name], self._config.own_points
        self._safe_kw = self._load.power_kw if self._load.safe == "on" else 0.0
        self._refresh_s = self._config.refresh_s or self._config.revert_s / 3
        self._timer_s = max(self._config.revert_s, 3 * site.control.period_s)
        self._sent: tuple[float, float] | None = None  # the power, and when
        self._refusal: tuple[DeviceError, float] | None = None  # and when to try again
        self._heard_s = {name: clock.monotonic() for name, points in self._readings.items() if not points[0].optional}

    async def poll(self) -> Mapping[str, Reading]:
        readings, name, most_kw = dict(await super().poll()), taken_point(self._load_name), self._load.power_kw
        self._heard_s |= {key: each.at_s for key, each in readings.items() if key in self._heard_s}
        if taken := readings.get(name):
            if not -_METER_ZERO * most_kw <= taken.value <= _MOST_TAKEN * most_kw:
                raise DeviceError(f"taken_kw reads {taken.value:.6g} for a load of {most_kw:g} kW; check its scale")
            readings[name] = Reading(max(taken.value, 0.0), taken.at_s)
        return readings

    async def write(self, setpoint: Setpoint) -> None:
        if self.written_to:
            await self._tell(setpoint.loads_kw.get(self._load_name, self._safe_kw))
        # Control goes on without these readings, so nothing else would tell of their loss.
        since_s = self._clock.monotonic() - (self._config.stale_after_s or self._site.control.stale_after_s)
        if lost := [name for name, at_s in self._heard_s.items() if at_s < since_s]:
            raise DeviceError(f"it gives no fresh value for {', '.join(lost)}")

    async def _tell(self, power_kw: float) -> None:
        began_s = self._clock.monotonic()
        if self._refusal and began_s < self._refusal[1]:
            raise self._refusal[0].with_traceback(None)
        power_kw = min(power_kw, self._load.power_kw) if power_kw > 0 else 0.0
        try:
            await self._drive(power_kw, began_s)
        except DeviceError as error:
            # A unit that keeps timing out must leave a shared line to the others.
            now_s = self._clock.monotonic()
            self._enabled, self._refusal = None, (error, now_s + min(10 * (now_s - began_s), _LONGEST_BACKOFF_S))
            raise
        self._refusal = None

    async def _drive(self, power_kw: float, now_s: float) -> None:
        config, session = self._config, self.link.session
        enabled = self._enabled and self._enabled[0] == session and now_s - self._enabled[1] < _ENABLE_AGAIN_S
        if not enabled:
            await self.identify()
            self._commanded = True
            if config.revert_timer:
                await self.link.write(config.revert_timer, self._timer_value(config.revert_timer))
        if not enabled or self._is_due(power_kw, now_s):
            await self._send(self._writes(power_kw))
            for step in config.enable:
                if step.repeat or not enabled:
                    await self._take(step)
            await self._beat()
            self._sent, self._enabled = (power_kw, now_s), self._enabled if enabled else (self.link.session, now_s)

    def _timer_value(self, timer: Point) -> float:
        """A timer that switches off is of no use to a load that is safe when on, so that one gets a raw 0."""
        return timer.offset if self._safe_kw else self._timer_s

    def _is_due(self, power_kw: float, now_s: float) -> bool:
        if self._sent is None or now_s - self._sent[1] >= self._refresh_s:
            return True
        sent_kw, sent_s = self._sent
        if self._writes(power_kw) == self._writes(sent_kw):
            return False
        if not (power_kw and sent_kw):
            return True
        # Less power may be needed to keep a limit, so only a rise waits for a slow device.
        ready = power_kw < sent_kw or now_s - sent_s >= 0.9 * self._config.poll_s
        return ready and abs(power_kw - sent_kw) >= _SMALL_CHANGE * self._load.power_kw

    def _writes(self, power_kw: float) -> dict[str, float]:
        """In order: the level goes first, so that switching on never brings an old one to life."""
        values = levels(self._config, self._load, power_kw)
        if "on" not in self._points:
            return values
        if not (power_kw and all(values.values())):
            # A charger refuses a current below its least.
            return {"on": 0.0}
        timed = "on_for_s" in self._points and not self._safe_kw
        return values | ({"on_for_s": self._timer_s} if timed else {"on": 1.0})

    async def _send(self, values: Mapping[str, float]) -> None:
        for key, value in values.items():
            for point in self._points[key]:
                await self.link.write(point, value)

    def largest_writes(self) -> list[tuple[str, Point, float]]:
        """Each of its setpoints, with its key and a value that it must be able to take."""
        values = [*self._writes(self._load.power_kw).items(), *self._writes(0.0).items()]
        return [(key, point, value) for key, value in values for point in self._points[key]]

    async def release(self) -> None:
        if not self.written_to:
            return
        if not self._commanded:
            await self.identify()
        self._enabled = None
        # If this fails, the device's own timer is left running.
        await self._send(self._writes(self._safe_kw))
        await self._hand_back()
        await self._writer.restore()
