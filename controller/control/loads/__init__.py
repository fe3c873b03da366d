"""Live control of the loads that can wait."""

from controller.control.loads.aims import Aim as Aim
from controller.control.loads.aims import diverter as diverter
from controller.control.loads.flexible import Loads as Loads
from controller.control.loads.share import Scene as Scene
