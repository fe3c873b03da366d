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
