"""Live control of the loads that can wait."""

from controller.control.allocation.loads.allocate import Scene as Scene
from controller.control.allocation.loads.flexible import Loads as Loads
from controller.control.allocation.loads.targets import Aim as Aim
from controller.control.allocation.loads.targets import diverter as diverter
