"""Physics and money, once for the controller, the backtest and the studies. No I/O, no clock."""

from controller.model.cost import Cost
from controller.model.turbine import power_kw as turbine_power_kw

__all__ = ["Cost", "turbine_power_kw"]
