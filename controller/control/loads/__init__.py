"""Live control of the loads that can wait."""

from controller.control.loads.aims import Aim, LoadRule, diverter, timer
from controller.control.loads.flexible import Loads
from controller.control.loads.share import Scene

__all__ = ["Aim", "LoadRule", "Loads", "Scene", "diverter", "timer"]
