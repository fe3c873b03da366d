"""The site file's devices, and the points that they read and write."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.config.base import NonNegative, Positive, Section, key_error
from controller.config.services import Broker, Topic
from controller.config.sources import SOURCES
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

RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]


class Point(Section):
    """Where one number lives: value = raw * scale + offset."""

    address: int | None = Field(default=None, ge=0, le=65535)
    type: RegisterType = "uint16"
    table: Literal["holding", "input"] = "holding"
    word_order: Literal["big", "little"] = "big"
    byte_order: Literal["big", "little"] = "big"
    unit: int | None = Field(default=None, ge=0, le=255)
    sunspec: str | None = None
    percent_of: str | None = None
    topic: Topic | None = None
    path: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] | None = None
    false_when: tuple[float, ...] | None = None
    stored: bool = False  # in flash, which wears out
    dc: bool = False  # battery power on the inverter's DC side
    optional: bool = False
    time_path: str | None = None

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if sum(place is not None for place in (self.address, self.sunspec, self.topic)) != 1:
            raise ValueError("needs exactly one of address (Modbus), sunspec or topic (MQTT)")
        for key in ("sunspec", "percent_of"):
            if not re.fullmatch(r"(\d+\.\w+\|)*(\d+\.\w+|turbine|solar)", getattr(self, key) or "turbine"):
                raise key_error(key, 'should be MODEL.POINT, or several to try, as in "713.SoC|802.SoC"')
        if self.address is not None and self.address + int(self.type[-2:]) // 16 > 65536:
            raise key_error("address", "runs past the last register, 65535")
        if self.scale == 0:
            raise key_error("scale", "must not be 0")
        return self

    @property
    def where(self) -> str:
        if self.address is None:
            return f"{self.sunspec or self.topic}{f' {self.path}' if self.path else ''}"
        return f"{self.table} register {self.address}{'' if self.unit is None else f' of unit {self.unit}'}"


class Step(Point):
    """One write in a device's enable or release sequence."""

    value: float
    repeat: bool = False  # with every setpoint
    restore: bool = False  # on release, to what it was before


class Expectation(Point):
    """What a point must read before anything is written to the device."""

    one_of: tuple[float, ...] = Field(min_length=1)
    means: str = "it is not the device expected"


def _as_list(value: Any) -> Any:
    """Let one point, or one point with several addresses, stand for a list of points."""
    if isinstance(value, dict) and isinstance(value.get("address"), list):
        return [{**value, "address": address} for address in value["address"]]
    return [value] if isinstance(value, dict) else value


# A reading is the sum of its points; a setpoint is written to each of its points in turn.
Points = Annotated[tuple[Point, ...], Field(min_length=1), BeforeValidator(_as_list)]


class Device(Broker):
    protocol: Literal["modbus-tcp", "modbus-rtu", "mqtt"]
    points: dict[str, Points]
    profile: str | None = None
    unit: int = Field(default=1, ge=0, le=255)
    serial_port: str | None = None
    baudrate: int = Field(default=9600, ge=300)
    parity: Literal["N", "E", "O"] = "N"
    stopbits: Literal[1, 2] = 1
    max_block: int = Field(default=125, ge=4, le=125)
    max_gap: int = Field(default=0, ge=0)
    single_writes: bool = False
    timeout_s: Positive = 1.0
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

    @model_validator(mode="before")
    @classmethod
    def _default_port(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("protocol") == "modbus-tcp":
            return {"port": 502, **data}
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_names()
        on_mqtt = self.protocol == "mqtt"
        for key, point in self.every_point():
            if (point.topic is not None) != on_mqtt:
                raise key_error(
                    key, f"needs {'a topic' if on_mqtt else 'an address'}, as the protocol is {self.protocol}"
                )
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
        if self.protocol == "modbus-rtu" and not self.serial_port:
            raise key_error("serial_port", 'is required for modbus-rtu; add it, like "/dev/ttyUSB0"')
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
    def place(self) -> str:
        return str(self.serial_port) if self.protocol == "modbus-rtu" else f"{self.host}:{self.port}"

    @property
    def readings(self) -> dict[str, tuple[Point, ...]]:
        return {name: points for name, points in self.points.items() if name in READINGS}

    @property
    def setpoints(self) -> dict[str, tuple[Point, ...]]:
        return {name: points for name, points in self.points.items() if name not in READINGS}
