"""Rainflow counting of the SOC, one move at a time, by the four-point rule.

A cycle of depth d weighs d^k, and is weighed on its way down. A discharge that a small charge interrupts therefore goes
on from the depth that it had reached. Closed cycles are those of ASTM E1049. Of the ranges still open, a falling one
counts whole and a rising one not at all, where the standard counts half of each.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

MOST_POINTS = 64
_SOC_TOLERANCE = 0.02  # more than a whole-percent reading can be out
_SMOOTHING_H = 0.25


@dataclass
class Rainflow:
    points: list[float] = field(default_factory=list)  # the turning points of open ranges, then the present level
    _error: float = field(default=0.0, compare=False, repr=False)  # the SOC read less the level, smoothed

    @classmethod
    def of(cls, points: Iterable[float]) -> "Rainflow":
        """The count that had these points."""
        count = cls()
        for point in points:
            if not -10 < point < 10:  # a level may pass the SOC's range, but not by far
                raise ValueError(point)
            count.move_to(point, 1.0)
        return count

    def move_to(self, level: float, exponent: float) -> float:
        """Go on to `level`, and return what that adds to the sum of depth^exponent."""
        points = self.points
        if not points:
            points.append(level)
        if level == points[-1]:
            return 0.0
        falling = level < points[-1]
        if len(points) < 2 or falling != (points[-1] < points[-2]):
            self._make_room()
            points.append(points[-1])
        added = -(abs(points[-2] - points[-1]) ** exponent)
        points[-1] = level
        while len(points) >= 4:
            before, inner, after = (abs(points[i] - points[i + 1]) for i in (-4, -3, -2))
            if inner > min(before, after):
                break
            # The inner range is a closed cycle, and the range before it is taken up again.
            added += inner**exponent - before**exponent
            del points[-3:-1]
        added += abs(points[-2] - level) ** exponent
        return max(float(added), 0.0) if falling else 0.0

    def along(self, levels: Iterable[float], exponent: float) -> list[float]:
        return [self.move_to(level, exponent) for level in levels]

    def follow(self, soc: float, change: float, hours: float, exponent: float) -> float:
        """`move_to` for a real battery: `soc` is a reading, and `change` is what the power then moved.

        The level follows the power, so that noise in the SOC makes no cycles. The reading only keeps it from drifting.
        """
        if not self.points:
            self.points.append(soc)
        self._error += (soc - self.points[-1] - self._error) * -math.expm1(-hours / _SMOOTHING_H)
        if abs(self._error) > _SOC_TOLERANCE:
            drift = self._error - math.copysign(_SOC_TOLERANCE, self._error)
            self._error -= drift
            self.move_to(self.points[-1] + drift, exponent)
        return self.move_to(self.points[-1] + change, exponent)

    def absorb(self, later: "Rainflow", exponent: float) -> float:
        """Go on through a count that started from nothing, and return the weight that it missed for that reason."""
        joined = sum(self.along(later.points, exponent)[1:])
        return max(joined - sum(Rainflow().along(later.points, exponent)), 0.0)

    def _make_room(self) -> None:
        points = self.points
        if len(points) < MOST_POINTS:
            return
        if abs(points[0] - points[1]) < abs(points[1] - points[2]):
            del points[0]  # a range before a wider one can never close
        else:
            del points[-3:-1]  # the narrowest
