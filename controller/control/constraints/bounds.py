"""A bound on the battery's power, and how a list of them settles on one power."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from controller.control.types import Envelope, Reason, Snapshot

_SAME_KW = 1e-9


class Context(NamedTuple):
    """All that a constraint may look at."""

    envelope: Envelope
    snapshot: Snapshot
    previous_kw: float = 0.0  # the battery's setpoint so far
    soc_stops: frozenset[Reason] = frozenset()  # the SOC limits that have been reached, and not yet left behind
    ramp_kw: float = math.inf  # how far the power may move in this step
    curtailed: Snapshot | None = None  # as it will be under the sources' limits; None while those are still open
    without_dump_kw: float = math.inf  # the battery's power if no dump load were on


class GridEdge(NamedTuple):
    """For a bound that moves with the load: while the grid is beyond `grid_kw`, the bound is `battery_kw`."""

    grid_kw: float
    battery_kw: float


class Bound(NamedTuple):
    reason: Reason
    low_kw: float = -math.inf
    high_kw: float = math.inf
    edge: GridEdge | None = None  # only on a bound with one side

    def at_grid(self, grid_kw: float) -> "Bound":
        """The bound as an inverter would apply it that sees this power on its own meter."""
        if self.edge is None:
            return self
        if self.high_kw == math.inf:
            return Bound(self.reason, low_kw=self.edge.battery_kw if grid_kw > self.edge.grid_kw else -math.inf)
        return Bound(self.reason, high_kw=self.edge.battery_kw if grid_kw < self.edge.grid_kw else math.inf)


def clamp(power_kw: float, bounds: Sequence[Bound]) -> tuple[float, tuple[Reason, ...]]:
    """The nearest power that the bounds allow, and those that moved it, of which the last had the last word.

    An earlier bound wins. A later one only narrows the range, and if it lies outside, the power goes to the nearest end
    of what the earlier ones leave. Clamping to each in turn, from the last to the first, comes to just that.
    """
    moved_by: list[Reason] = []
    lowered = raised = False
    for reason, low_kw, high_kw, _ in reversed(bounds):
        # Of two bounds at one power, the earlier is named.
        if power_kw > high_kw + (-_SAME_KW if lowered else _SAME_KW):
            lowered, raised = True, False
            moved_by.append(reason)
        elif power_kw < low_kw + (_SAME_KW if raised else -_SAME_KW):
            lowered, raised = False, True
            moved_by.append(reason)
        power_kw = min(max(power_kw, low_kw), high_kw)
    return power_kw + 0.0, tuple(moved_by)
