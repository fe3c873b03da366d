"""The cycle: snapshot, dispatch, guard, write, publish."""

from controller.control.clock import Clock
from controller.control.status import Status

__all__ = ["Clock", "Status"]
