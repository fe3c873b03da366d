"""The loads that can wait."""

from controller.control.allocation.loads.allocate import AllocationContext
from controller.control.allocation.loads.appliance import Appliance
from controller.control.allocation.loads.flexible import Loads

__all__ = ["AllocationContext", "Appliance", "Loads"]
