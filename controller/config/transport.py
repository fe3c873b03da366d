"""The keys that say how a device is reached."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from controller.config.base import NonNegative, Positive, key_error
from controller.config.services import Broker
from controller.config.web_points import WEB_PROTOCOLS, WebService

# The protocols that carry Modbus over a network, with their usual ports.
_PORTS = {"modbus-tcp": 502, "rtu-over-tcp": 502, "rtu-over-udp": 8899, "solarman": 8899}


class Transport(Broker, WebService):
    protocol: Literal[
        "modbus-tcp", "modbus-rtu", "rtu-over-tcp", "rtu-over-udp", "solarman", "mqtt", "home-assistant", "http"
    ]
    unit: int = Field(default=1, ge=0, le=255)
    serial_port: str | None = None
    baudrate: int = Field(default=9600, ge=300)
    parity: Literal["N", "E", "O"] = "N"
    stopbits: Literal[1, 2] = 1
    max_block: int = Field(default=125, ge=4, le=125)
    max_gap: int = Field(default=0, ge=0)
    single_writes: bool = False
    timeout_s: Positive = 1.0
    connect_wait_s: NonNegative = 0.0  # before the first request on a new connection
    request_gap_s: NonNegative = 0.0  # of silence before and after each of its requests
    logger_serial: int | None = Field(default=None, ge=0, lt=2**32)

    @model_validator(mode="before")
    @classmethod
    def _default_port(cls, data: Any) -> Any:
        if isinstance(data, dict) and (port := _PORTS.get(str(data.get("protocol")))):
            return {"port": port, **data}
        return data

    @model_validator(mode="after")
    def _has_a_line(self) -> Self:
        if self.protocol == "modbus-rtu" and not self.serial_port:
            raise key_error("serial_port", 'is required for modbus-rtu; add it, like "/dev/ttyUSB0"')
        if self.protocol == "solarman" and self.logger_serial is None:
            raise key_error(
                "logger_serial", "is required for solarman; give the number on the stick, not the inverter's"
            )
        return self

    @property
    def on_web(self) -> bool:
        return self.protocol in WEB_PROTOCOLS

    @property
    def place(self) -> str:
        if self.on_web:
            return str(self.url)
        return str(self.serial_port) if self.protocol == "modbus-rtu" else f"{self.host}:{self.port}"
