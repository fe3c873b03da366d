"""One device of the site file: how it is polled, taken over, refreshed and released."""

import math
from collections.abc import Mapping

from controller.config import Site
from controller.config.points import Point, Step
from controller.control.clock import Clock
from controller.control.guard import Setpoint, Stop
from controller.control.ports import DeviceError, Settings
from controller.control.readings import Reading
from controller.control.window import Window
from controller.devices.link import Link
from controller.model.battery import ac_from_dc_kw

# A device can restart behind a gateway unnoticed, so the enable sequence is repeated this often.
_ENABLE_AGAIN_S = 60.0
_LONGEST_BACKOFF_S = 10.0


class FieldDevice:
    def __init__(self, site: Site, name: str, link: Link, clock: Clock, settings: Settings) -> None:
        self._site, self._name, self._config = site, name, site.devices[name]
        self.link, self._clock, self._settings = link, clock, settings
        self._readings, self._setpoints = self._config.readings, self._config.setpoints
        self._next_poll_s, self._backoff_s = -math.inf, 0.0
        self._failure: DeviceError | None = None
        self._identified_s: float | None = None
        self._enabled: tuple[int, float] | None = None  # the link's session, and when
        self._written: tuple[dict[str, float], float] | None = None  # the values, and when
        self._commanded = self._released = False
        self._beats = 0
        self.in_force: Window | None = None

    async def poll(self) -> Mapping[str, Reading]:
        began_s = self._clock.monotonic()
        if began_s < self._next_poll_s:
            if self._failure:
                raise self._failure.with_traceback(None)
            return {}
        try:
            readings = await self.link.read(self._readings)
        except DeviceError as error:
            self._failure, self._enabled = error, None
            # A unit that keeps timing out must leave the shared line to the others.
            spent_s = self._clock.monotonic() - began_s
            self._next_poll_s = began_s + spent_s + self._backoff_s
            self._backoff_s = min(self._backoff_s + 2 * spent_s, _LONGEST_BACKOFF_S * self._clock.speed)
            raise
        # A little early, or jitter would skip every other cycle.
        self._failure, self._backoff_s, self._next_poll_s = None, 0.0, began_s + 0.9 * self._config.poll_s
        if "battery_kw" in readings and self._readings["battery_kw"][0].dc:
            dc_kw, at_s = readings["battery_kw"]
            readings["battery_kw"] = Reading(ac_from_dc_kw(self._site.battery, dc_kw), at_s)
        return readings

    async def write(self, setpoint: Setpoint) -> None:
        if not self._setpoints:
            return
        if setpoint.safe and self._hands_back(setpoint.stop):
            if not self._released:
                await self.release()
            return
        try:
            await self._command(setpoint)
        except BaseException:
            # A write that failed may or may not have been applied.
            self._enabled = None
            raise

    def _hands_back(self, stop: Stop) -> bool:
        config = self._config
        # No grid target means zero battery power when the load is unknown.
        if config.safe_state == "release" or "grid_setpoint_kw" in self._setpoints:
            return True
        asked = stop == "wiring" or (stop == "outage" and config.outage_state == "release")
        return asked and "battery_setpoint_kw" in self._setpoints

    async def _command(self, setpoint: Setpoint) -> None:
        config, now_s = self._config, self._clock.monotonic()
        enabled = self._enabled and self._enabled[0] == self.link.session and now_s - self._enabled[1] < _ENABLE_AGAIN_S
        if not enabled:
            await self.identify()
            self._identified_s = now_s if self._identified_s is None else self._identified_s
            if now_s - self._identified_s < config.settle_s:
                return None
        values = self._values(setpoint)
        if enabled and self._written and not self._due(values, now_s - self._written[1], self._written[0]):
            return await self._beat()
        self._commanded, self._released = True, False
        if config.revert_timer and not enabled:
            await self.link.write(config.revert_timer, config.revert_s)
        # The setpoint goes first, so that enabling never brings an old one to life.
        await self._put(values)
        for step in config.enable:
            if step.repeat or not enabled:
                await self._take(step)
        self._written, self._enabled = (values, now_s), self._enabled if enabled else (self.link.session, now_s)
        return await self._beat()

    def _due(self, values: dict[str, float], since_s: float, before: dict[str, float]) -> bool:
        stopping = values.get("battery_setpoint_kw") == 0
        return since_s >= self._config.refresh_s or (
            values != before and (stopping or since_s >= 0.9 * self._config.poll_s)
        )

    def _values(self, setpoint: Setpoint) -> dict[str, float]:
        values = {"battery_setpoint_kw": setpoint.battery_kw, "grid_setpoint_kw": setpoint.grid_kw}
        for name, source in self._site.sources.items():
            values[f"{name}_limit_kw"] = setpoint.limits_kw.get(name, source.peak_kw)
        return {name: values[name] or 0.0 for name in self._setpoints}

    async def _put(self, values: dict[str, float]) -> None:
        for name, value in values.items():
            for point in self._setpoints[name]:
                await self.link.write(point, value)

    async def _beat(self) -> None:
        if self._config.heartbeat:
            self._beats = self._beats % 30_000 + 1
            await self.link.write(self._config.heartbeat, self._beats)

    async def identify(self) -> None:
        """Raises unless the device is the one expected, and set up to be controlled."""
        for expected in self._config.expect:
            if (value := await self._value_of(expected)) not in expected.one_of:
                raise DeviceError(f"{expected.where} reads {value:g}: {expected.means}; nothing is written")

    async def _value_of(self, point: Point) -> float:
        if not (reading := (await self.link.read({"value": (point,)})).get("value")):
            raise DeviceError(f"{point.where} has no value")
        return reading.value

    async def _take(self, step: Step, value: float | None = None) -> None:
        """Write a step, or `value` in its place. A stored setting is written only if it differs."""
        key, wanted = f"{self._name}: {step.where}", step.value if value is None else value
        if step.stored or step.restore:
            present = await self._value_of(step)
            if step.restore and value is None:
                await self._settings.keep_original(key, present)
            if math.isclose(present, wanted):
                return
            # Putting a setting back is always allowed: it can only follow a write that was.
            if step.stored and value is None and not await self._settings.may_write(key):
                raise DeviceError(f"{step.where} is in flash and keeps changing back; it is left alone for today")
        await self.link.write(step, wanted)

    async def release(self) -> None:
        if not self._setpoints:
            return
        if not self._commanded:
            await self.identify()
        self._enabled, failure = None, None
        try:
            await self._put(self._values(Setpoint()))
        except DeviceError as error:
            # Handing control back matters even more when the setpoint is refused.
            failure = error
        for step in self._config.release:
            await self._take(step)
        for step in self._config.enable:
            key = f"{self._name}: {step.where}"
            if (original := self._settings.original(key)) is not None:
                await self._take(step, original)
                await self._settings.forget(key)
        if failure:
            raise failure
        self._released = True


class ReadOnly:
    """A device that is polled but never written to."""

    def __init__(self, device: FieldDevice) -> None:
        self.poll = device.poll
        self.in_force: Window | None = None

    async def write(self, setpoint: Setpoint) -> None:
        pass

    async def release(self) -> None:
        pass
