"""Where a device's numbers live, and how they are scaled."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.config.base import key_error
from controller.config.services import Topic
from controller.config.web_points import WebPlace

RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]


class Point(WebPlace):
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
        if sum(place is not None for place in (self.address, self.sunspec, self.topic, self.web_place)) != 1:
            raise ValueError(
                "needs exactly one of address (Modbus), sunspec, topic (MQTT), entity (Home Assistant) or url"
            )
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
            return f"{self.sunspec or self.topic or self.web_place}{f' {self.path}' if self.path else ''}"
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
