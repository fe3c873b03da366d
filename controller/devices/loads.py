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
from controller.devices.device import Backoff, FieldDevice
from controller.devices.link import Link
from controller.devices.writer import SettingsStore
from controller.runtime.clock import Clock

_SMALL_CHANGE = 0.01  # of the load's power: less waits for the next refresh
_METER_ZERO = 0.05  # of the load's power: a meter at rest may read this far below 0
_MOST_TAKEN = 3.0  # times the load's power
_STEP_SLACK = 0.1  # of a step: 11 kW on three phases is 15.94 A, and means 16


def levels(config: Device, load: Load, power_kw: float) -> dict[str, float]:
    """What each of a device's level points is given for this power. A current is rounded down to its step."""
    steps = math.floor(power_kw / config.kw_per_a / config.step_a + _STEP_SLACK)
    values = {"set_kw": power_kw, "set_percent": 100 * power_kw / load.power_kw, "set_a": steps * config.step_a}
    return {key: values[key] for key in LOAD_LEVELS if key in config.own_points}


class LoadDevice(FieldDevice):
    _enable_again_s = 600.0

    def __init__(self, site: Site, name: str, link: Link, clock: Clock, settings: SettingsStore) -> None:
        super().__init__(site, name, link, clock, settings)
        self._load_name = self._config.load or ""
        self._load, self._points = site.loads[self._load_name], self._config.own_points
        self._safe_kw = self._load.power_kw if self._load.safe == "on" else 0.0
        self._refresh_s = self._config.refresh_s or self._config.revert_s / 3
        self._timer_s = max(self._config.revert_s, 3 * site.control.period_s)
        self._sent: tuple[float, float] | None = None  # the power, and when
        self._write_backoff = Backoff(clock)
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
            power_kw = setpoint.loads_kw.get(self._load_name, self._safe_kw)
            with self._write_backoff.attempt(), self._enabling_anew_if_it_fails():
                await self._drive(min(power_kw, self._load.power_kw) if power_kw > 0 else 0.0)
        # Control goes on without these readings, so nothing else would tell of their loss.
        since_s = self._clock.monotonic() - self._stale_after_s
        if lost := [name for name, at_s in self._heard_s.items() if at_s < since_s]:
            raise DeviceError(f"it gives no fresh value for {', '.join(lost)}")

    async def _drive(self, power_kw: float) -> None:
        config, now_s = self._config, self._clock.monotonic()
        enabled = self._is_enabled(now_s)
        if not enabled:
            await self.identify()
            self._commanded = True
            if config.revert_timer:
                await self.link.write(config.revert_timer, self._timer_value(config.revert_timer))
        if not enabled or self._is_due(power_kw, now_s):
            await self._send(self._writes(power_kw))
            await self._enable(enabled, now_s)
            await self._send_heartbeat()
            self._sent = power_kw, now_s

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

    async def _relinquish(self) -> None:
        # If this fails, the device's own timer is left running.
        await self._send(self._writes(self._safe_kw))
        await self._hand_back()
        await self._writer.restore()
