"""The site file's devices, and the points that they read and write."""

from typing import Literal, Self

from pydantic import model_validator

from controller.config.base import NonNegative, Positive, key_error
from controller.config.points import Expectation, Point, Points, Step
from controller.config.sources import SOURCES
from controller.config.transport import Transport
from controller.files.errors import suggest

POWERS = (*(f"{name}_kw" for name in SOURCES), "load_kw", "battery_kw", "grid_kw")
SOURCE_LIMITS = {f"{name}_limit_kw": name for name in SOURCES}
READINGS = (
    "soc",
    *POWERS,
    "soh",
    "wind_speed_ms",
    "max_charge_kw",
    "max_discharge_kw",
    "max_charge_a",
    "max_discharge_a",
    "battery_v",
    "grid_ok",
    "battery_ok",
)
BATTERY_SETPOINTS = ("battery_setpoint_kw", "grid_setpoint_kw")
SETPOINTS = (*BATTERY_SETPOINTS, *SOURCE_LIMITS)


class Device(Transport):
    points: dict[str, Points]
    profile: str | None = None
    poll_s: NonNegative = 0.0
    stale_after_s: Positive | None = None
    frozen_after_s: Positive | None = None
    expect: tuple[Expectation, ...] = ()
    settle_s: NonNegative = 0.0
    enable: tuple[Step, ...] = ()
    release: tuple[Step, ...] = ()
    refresh_s: NonNegative = 0.0
    revert_s: Positive = 60.0
    revert_timer: Point | None = None
    heartbeat: Point | None = None
    safe_state: Literal["zero", "release"] = "zero"
    outage_state: Literal["zero", "release"] = "release"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_names()
        on_mqtt = self.protocol == "mqtt"
        for key, point in self.every_point():
            if (point.topic is not None, point.web_place is not None) != (on_mqtt, self.on_web):
                needed = "a topic" if on_mqtt else "an entity or a url" if self.on_web else "an address"
                raise key_error(key, f"needs {needed}, as the protocol is {self.protocol}")
            if key.removeprefix("points.") in (*self.readings, "expect"):
                continue
            if point.table == "input":
                raise key_error(key, "input registers cannot be written; use a holding register")
            if point.stored and not (key in ("enable", "release") and not getattr(point, "repeat", False)):
                raise key_error(key, "is stored in flash, which writing it again and again would wear out")
            if on_mqtt and (point.stored or getattr(point, "restore", False)):
                raise key_error(key, "stored and restore need Modbus, to read the value first")
        for name in set(BATTERY_SETPOINTS) & set(self.points):
            if any(p.type.startswith("uint") and p.address is not None and not p.offset for p in self.points[name]):
                raise key_error(f"points.{name}", 'must be able to go negative; give type = "int16" or "int32"')
        if self.refresh_s > self.revert_s / 2:
            raise key_error("refresh_s", f"must be at most half of revert_s ({self.revert_s:g})")
        return self

    def _check_names(self) -> None:
        for name in self.points:
            if name not in READINGS + SETPOINTS:
                raise key_error(f"points.{name}", f"unknown point; {suggest(name, READINGS + SETPOINTS)}")

    def every_point(self) -> list[tuple[str, Point]]:
        """Each point that is read or written, with the key that holds it."""
        groups: dict[str, tuple[Point | None, ...]] = {f"points.{name}": group for name, group in self.points.items()}
        groups |= {"expect": self.expect, "enable": self.enable, "release": self.release}
        groups |= {"revert_timer": (self.revert_timer,), "heartbeat": (self.heartbeat,)}
        return [(key, point) for key, group in groups.items() for point in group if point]

    @property
    def readings(self) -> dict[str, tuple[Point, ...]]:
        return {name: points for name, points in self.points.items() if name in READINGS}

    @property
    def setpoints(self) -> dict[str, tuple[Point, ...]]:
        return {name: points for name, points in self.points.items() if name not in READINGS}
