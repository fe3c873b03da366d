"""The site file's devices, and the points that they read and write."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.config.base import NonNegative, Positive, Section, key_error
from controller.config.errors import suggest
from controller.config.services import Broker, Topic

POWERS = ("wind_kw", "load_kw", "battery_kw", "grid_kw")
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
SETPOINTS = (*BATTERY_SETPOINTS, "wind_limit_kw")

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
    stored: bool = False

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if sum(place is not None for place in (self.address, self.sunspec, self.topic)) != 1:
            raise ValueError("needs exactly one of address (Modbus), sunspec or topic (MQTT)")
        if self.scale == 0:
            raise key_error("scale", "must not be 0")
        return self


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
    unit: int = Field(default=1, ge=0, le=255)
    timeout_s: Positive = 1.0
    stale_after_s: Positive | None = None
    poll_s: NonNegative = 0.0
    serial_port: str | None = None
    baudrate: int = Field(default=9600, ge=300)
    parity: Literal["N", "E", "O"] = "N"
    stopbits: Literal[1, 2] = 1
    max_block: int = Field(default=125, ge=4, le=125)
    max_gap: int = Field(default=0, ge=0)
    single_writes: bool = False
    revert_s: Positive = 60.0

    @model_validator(mode="before")
    @classmethod
    def _default_port(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("protocol") == "modbus-tcp":
            return {"port": 502, **data}
        return data

    @model_validator(mode="after")
    def _points_fit(self) -> Self:
        for name, points in self.points.items():
            key = f"points.{name}"
            if name not in READINGS + SETPOINTS:
                raise key_error(key, f"unknown point; {suggest(name, READINGS + SETPOINTS)}")
            if any((point.topic is not None) != (self.protocol == "mqtt") for point in points):
                wanted = "a topic" if self.protocol == "mqtt" else "an address"
                raise key_error(key, f"needs {wanted}, as the protocol is {self.protocol}")
            if name in SETPOINTS and any(point.table == "input" for point in points):
                raise key_error(key, "input registers cannot be written; use a holding register")
        return self

    @property
    def place(self) -> str:
        return str(self.serial_port) if self.protocol == "modbus-rtu" else f"{self.host}:{self.port}"

    @property
    def readings(self) -> dict[str, tuple[Point, ...]]:
        return {name: points for name, points in self.points.items() if name in READINGS}

    @property
    def setpoints(self) -> dict[str, tuple[Point, ...]]:
        return {name: points for name, points in self.points.items() if name in SETPOINTS}
