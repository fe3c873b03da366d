"""The keys that say how a device is reached."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from controller.config.base import Positive, key_error
from controller.config.services import Broker
from controller.config.web_points import WEB_PROTOCOLS, WebService


class Transport(Broker, WebService):
    protocol: Literal["modbus-tcp", "modbus-rtu", "mqtt", "home-assistant", "http"]
    unit: int = Field(default=1, ge=0, le=255)
    serial_port: str | None = None
    baudrate: int = Field(default=9600, ge=300)
    parity: Literal["N", "E", "O"] = "N"
    stopbits: Literal[1, 2] = 1
    max_block: int = Field(default=125, ge=4, le=125)
    max_gap: int = Field(default=0, ge=0)
    single_writes: bool = False
    timeout_s: Positive = 1.0

    @model_validator(mode="before")
    @classmethod
    def _default_port(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("protocol") == "modbus-tcp":
            return {"port": 502, **data}
        return data

    @model_validator(mode="after")
    def _has_a_line(self) -> Self:
        if self.protocol == "modbus-rtu" and not self.serial_port:
            raise key_error("serial_port", 'is required for modbus-rtu; add it, like "/dev/ttyUSB0"')
        return self

    @property
    def on_web(self) -> bool:
        return self.protocol in WEB_PROTOCOLS

    @property
    def place(self) -> str:
        if self.on_web:
            return str(self.url)
        return str(self.serial_port) if self.protocol == "modbus-rtu" else f"{self.host}:{self.port}"
