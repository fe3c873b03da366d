"""A command: steer the grid to a target, with the battery's power inside a window."""

from typing import NamedTuple


class Window(NamedTuple):
    """Power is positive when the battery discharges and when the grid imports."""

    target_kw: float = 0.0
    min_kw: float = 0.0
    max_kw: float = 0.0

    @classmethod
    def fixed(cls, battery_kw: float) -> "Window":
        return cls(0.0, battery_kw, battery_kw)

    def power_kw(self, net_kw: float) -> float:
        """What an inverter that follows its own meter does, given the load less the supply."""
        return min(max(net_kw - self.target_kw, self.min_kw), self.max_kw)

    def within(self, low_kw: float, high_kw: float) -> "Window":
        return Window(self.target_kw, *(min(max(kw, low_kw), high_kw) + 0.0 for kw in (self.min_kw, self.max_kw)))
