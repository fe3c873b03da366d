"""What the cycle needs from the outside. Devices, the store and telemetry implement these."""

from collections.abc import Mapping
from typing import Protocol

from controller.control.measurement.readings import Reading
from controller.control.types import Setpoint, Window


class DeviceError(Exception):
    """A device did not do what was asked. The message is fit for the owner to read."""


class Device(Protocol):
    async def poll(self) -> Mapping[str, Reading]:
        """The newest readings, each stamped with when it was acquired."""

    async def write(self, setpoint: Setpoint) -> None: ...

    @property
    def in_force(self) -> Window | None:
        """The window that it holds by itself. None if it takes each cycle's power, or commands no battery."""

    async def release(self) -> None:
        """Stop commanding the plant, and hand it back to its own control."""


class Settings(Protocol):
    """A durable memory of the device settings that were changed."""

    def original(self, key: str) -> float | None: ...

    async def keep_original(self, key: str, value: float) -> None: ...

    async def forget(self, key: str) -> None: ...

    async def may_write(self, key: str) -> bool:
        """Count a write to flash, unless today's are used up."""
