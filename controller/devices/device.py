"""One device of the site file: how it is polled, taken over, refreshed and released."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from controller.config import Site
from controller.config.points import ModeStep
from controller.control.measurement.readings import Reading
from controller.control.ports import DeviceError
from controller.control.types import Setpoint, Stop, Window
from controller.devices.derived import read_derived
from controller.devices.link import Link
from controller.devices.modbus_bus import NO_SUCH_ADDRESS, Refused
from controller.devices.modes import Modes, WritesUsedUp
from controller.devices.writer import NoValue, SettingsStore, Writer
from controller.model.battery import ac_from_dc_kw
from controller.runtime.clock import Clock

_LONGEST_BACKOFF_S = 10.0


class Backoff:
    """A unit that keeps timing out must leave a shared line to the others."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._wait_s, self._until_s = clock, 0.0, -math.inf
        self._failure: DeviceError | None = None

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Until the wait is over, this raises the last failure again. The wait grows with the time that each cost."""
        began_s = self._clock.monotonic()
        if self._failure and began_s < self._until_s:
            raise self._failure.with_traceback(None)
        try:
            yield
        except DeviceError as error:
            now_s = self._clock.monotonic()
            self._failure, self._until_s = error, now_s + self._wait_s
            self._wait_s = min(self._wait_s + 2 * (now_s - began_s), _LONGEST_BACKOFF_S * self._clock.speed)
            raise
        self._failure, self._wait_s = None, 0.0


class FieldDevice:
    # A device can restart behind a gateway unnoticed, so the enable sequence is repeated this often.
    _enable_again_s = 60.0

    def __init__(self, site: Site, name: str, link: Link, clock: Clock, settings: SettingsStore) -> None:
        self._site, self._name, self._config = site, name, site.devices[name]
        self.link, self._clock = link, clock
        self._stale_after_s = self._config.stale_after_s or site.control.stale_after_s
        self._readings = self._config.readings
        self.setpoints = self._config.setpoints_for([name for name, each in site.sources.items() if each.curtailable])
        self.written_to = bool(self.setpoints or self._config.modes)
        self._next_poll_s, self._poll_backoff = -math.inf, Backoff(clock)
        self._identified_s: float | None = None
        self._enabled: tuple[int, float] | None = None  # the link's session, and when
        self._written: tuple[dict[str, float], float] | None = None  # the values, and when
        self._commanded = self._released = False
        self._heartbeat = 0
        self._writer = Writer(name, self._config, link, clock, settings)
        self._modes = Modes(site, self._config, self._writer, clock) if self._config.modes else None
        self._safe_since_s: float | None = None
        self.in_force: Window | None = None

    async def poll(self) -> Mapping[str, Reading]:
        began_s = self._clock.monotonic()
        if began_s < self._next_poll_s:
            return {}
        with self._poll_backoff.attempt(), self._enabling_anew_if_it_fails():
            readings = await read_derived(self.link, self._readings)
        # A little early, or jitter would skip every other cycle.
        self._next_poll_s = began_s + 0.9 * self._config.poll_s
        if "battery_kw" in readings and self._readings["battery_kw"][0].dc:
            dc_kw, at_s = readings["battery_kw"]
            readings["battery_kw"] = Reading(ac_from_dc_kw(self._site.battery, dc_kw), at_s)
        if self._modes:
            self._modes.see({name: reading.value for name, reading in readings.items()})
        return readings

    async def write(self, setpoint: Setpoint) -> None:
        if not self.written_to or self._rides_through(setpoint):
            return
        if setpoint.safe and self._hands_back(setpoint.stop):
            if not self._released:
                await self.release()
            return
        was_released = self._released
        try:
            with self._enabling_anew_if_it_fails():
                await self._command(setpoint)
        except WritesUsedUp:
            self._released = was_released
            if not was_released:
                await self.release()
            self.in_force = self._modes.left_alone if self._modes else None
            raise

    def _rides_through(self, setpoint: Setpoint) -> bool:
        """A brief loss of readings is not worth writes to flash, as a command may safely last for `revert_s`."""
        now_s = self._clock.monotonic()
        if not setpoint.safe:
            self._safe_since_s = None
            return False
        self._safe_since_s = now_s if self._safe_since_s is None else self._safe_since_s
        left_s = self._config.revert_s - self._stale_after_s
        return self._config.wears_flash and setpoint.stop == "readings" and now_s - self._safe_since_s < left_s

    def _hands_back(self, stop: Stop) -> bool:
        config = self._config
        # No grid target means zero battery power when the load is unknown.
        if config.safe_state == "release" or "grid_setpoint_kw" in self.setpoints:
            return True
        # A hold that outlived Windkeep would leave the house dark in an outage.
        if self._modes and stop == "readings" and not self._modes.hold_expires:
            return True
        return config.commands_battery and (stop == "wiring" or (stop == "outage" and config.outage_state == "release"))

    async def _command(self, setpoint: Setpoint) -> None:
        config, now_s = self._config, self._clock.monotonic()
        enabled = self._is_enabled(now_s)
        if not enabled:
            await self.identify()
            self._identified_s = now_s if self._identified_s is None else self._identified_s
            if now_s - self._identified_s < config.settle_s:
                return None
        values = self._values(setpoint)
        due = not (enabled and self._written) or self._due(values, now_s - self._written[1], self._written[0])
        self._commanded, self._released = True, False
        if config.revert_timer and not enabled:
            await self.link.write(config.revert_timer, config.revert_s)
        # The setpoint goes first, so that enabling never brings an old one to life.
        if self._modes:
            due |= await self._modes.command(setpoint, verify=not enabled, refresh=due)
            self.in_force = self._modes.in_force
        if due:
            await self._put(values)
            await self._enable(enabled, now_s)
            self._written = values, now_s
            if "grid_setpoint_kw" in values:
                # Whatever power the target was worked out for, the battery covers what the load does until the next.
                battery = self._site.battery
                self.in_force = Window(values["grid_setpoint_kw"], -battery.max_charge_kw, battery.max_discharge_kw)
        return await self._send_heartbeat()

    def _is_enabled(self, now_s: float) -> bool:
        session, since_s = self._enabled or (None, now_s)
        return session == self.link.session and now_s - since_s < self._enable_again_s

    async def _enable(self, enabled: bool, now_s: float) -> None:
        """The enable sequence; only its repeated steps if the device is `enabled` already."""
        for step in self._config.enable:
            if step.repeat or not enabled:
                await self._writer.read_current([step])
                changes = step.stored and self._writer.differs(step, step.value)
                if changes and not await self._writer.may_change(step):
                    raise DeviceError(f"{step.where} is in flash and keeps changing back; it is left alone for today")
                await self._writer.send([(step, step.value)], changes_only=step.restore)
        if not enabled:
            self._enabled = self.link.session, now_s

    @contextmanager
    def _enabling_anew_if_it_fails(self) -> Iterator[None]:
        """A device that fails may have restarted, and a write that failed may or may not have been applied."""
        try:
            yield
        except BaseException:
            self._enabled = None
            raise

    def _due(self, values: dict[str, float], since_s: float, before: dict[str, float]) -> bool:
        stopping = values.get("battery_setpoint_kw") == 0
        return since_s >= self._config.refresh_s or (
            values != before and (stopping or since_s >= 0.9 * self._config.poll_s)
        )

    def _target_kw(self, setpoint: Setpoint) -> float | None:
        """The window's own target while the load is inside it. Outside, the target is aimed each cycle."""
        window = setpoint.window
        if window is None or setpoint.grid_kw is None:
            return setpoint.grid_kw
        inside = window.min_kw < setpoint.grid_kw + setpoint.battery_kw - window.target_kw < window.max_kw
        return window.target_kw if inside else setpoint.grid_kw

    def _values(self, setpoint: Setpoint) -> dict[str, float]:
        values = {"battery_setpoint_kw": setpoint.battery_kw, "grid_setpoint_kw": self._target_kw(setpoint)}
        for name, source in self._site.sources.items():
            values[f"{name}_limit_kw"] = min(setpoint.source_limits_kw.get(name, source.peak_kw), source.peak_kw)
        return {name: values[name] or 0.0 for name in self.setpoints}

    async def _put(self, values: dict[str, float]) -> None:
        for name, value in values.items():
            points = self.setpoints[name]
            if name == "battery_setpoint_kw" and len(points) == 2 and points[0].scale * points[1].scale < 0:
                # Two limits closed on one power, as in SunSpec 124.
                lower, upper = sorted(points, key=lambda point: point.scale)
                await self._writer.limits((lower, value), (upper, value))
                continue
            for point in points:
                await self.link.write(point, value)

    async def _send_heartbeat(self) -> None:
        if self._config.heartbeat:
            self._heartbeat = self._heartbeat % 30_000 + 1
            await self.link.write(self._config.heartbeat, self._heartbeat)

    async def identify(self) -> None:
        """Raises unless the device is the one expected, and set up to be controlled."""
        for expected in self._config.expect:
            try:
                value = await self._writer.value_of(expected)
            except (Refused, NoValue) as error:
                if expected.optional and (isinstance(error, NoValue) or error.code == NO_SUCH_ADDRESS):
                    continue
                raise
            if value not in expected.one_of:
                raise DeviceError(f"{expected.where} reads {value:g}: {expected.means}; nothing is written")

    async def rehearse(self) -> list[tuple[str, ModeStep, float]]:
        """Each write of the modes, with its key and a value as large as it will be given."""
        return await self._modes.rehearse() if self._modes else []

    async def release(self) -> None:
        if not self.written_to:
            return
        if not self._commanded:
            await self.identify()
        self._enabled = None
        await self._relinquish()

    async def _relinquish(self) -> None:
        self.in_force, failures = None, []
        if self._modes:
            self._modes.forget()
        # Handing control back matters even more when a part of it is refused.
        for part in (partial(self._put, self._values(Setpoint())), self._hand_back, self._writer.restore):
            try:
                await part()
            except DeviceError as error:
                failures.append(error)
        if failures:
            raise failures[0]
        self._released = True

    async def _hand_back(self) -> None:
        steps = self._config.release
        await self._writer.read_current(steps)
        await self._writer.send([(step, step.value) for step in steps])
