"""What the cycle needs from the outside. Devices, the store and telemetry implement these."""

from collections.abc import Callable, Mapping
from typing import Protocol

from controller.control.guard import Setpoint
from controller.control.readings import Reading
from controller.control.status import Status


class DeviceError(Exception):
    """A device did not do what was asked. The message is fit for the owner to read."""


class Device(Protocol):
    async def poll(self) -> Mapping[str, Reading]:
        """The newest readings, each stamped with when it was acquired."""

    async def write(self, setpoint: Setpoint) -> None: ...

    async def release(self) -> None:
        """Stop commanding the plant, and hand it back to its own control."""


# Called after every cycle. It must not block; if it raises, the cycle goes on.
Observer = Callable[[Status], None]
