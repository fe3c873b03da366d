"""How long a need can still wait, counting on neither the supply nor the battery."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from controller.config.loads import Load
from controller.model.calendar import HOUR_S
from controller.model.limits import TemporaryLimit
from controller.model.loads import Need

_SQUEEZED = 1 / 3  # of the time, a load is taken to fit under a limit that the site's busiest hour leaves no room in


class Owed(NamedTuple):
    need: Need  # what is left of it
    load: Load
    able_kw: float

    def rate_kw(self, room_kw: float) -> float:
        if room_kw >= self.able_kw:
            return self.able_kw
        return max(room_kw if room_kw >= self.load.least_kw else 0.0, _SQUEEZED * self.able_kw)

    def takes_s(self, room_kw: float) -> float:
        return HOUR_S * self.need.kwh / self.rate_kw(room_kw)


def slack_s(
    own: Owed, others: Sequence[Owed], now_s: float, limit_kw: float, base_kw: float, limits: Sequence[TemporaryLimit]
) -> float:
    """The time to the deadline, less its own run, its rivals' runs, and what tighter limits take away."""
    start_s, end_s, room_kw = max(now_s, own.need.start_s), own.need.end_s, limit_kw - base_kw
    rivals = [other for other in others if other.need.start_s < end_s]
    together_kw = own.able_kw + sum(other.able_kw for other in rivals)

    def turns_s(room_kw: float) -> float:
        """Where they do not all fit, they take turns. A rival leaves what it can until after this deadline."""
        if together_kw <= room_kw:
            return 0.0
        return sum(max(other.takes_s(room_kw) - max(other.need.end_s - end_s, 0.0), 0.0) for other in rivals)

    lost_s = 0.0
    for limit in limits:
        left_kw = math.inf if limit.import_kw is None else limit.import_kw - base_kw
        if left_kw < min(together_kw, room_kw):
            kept = 0.0 if rivals or left_kw < own.load.least_kw else max(left_kw, 0.0) / own.rate_kw(room_kw)
            lost_s += max(min(limit.end_s, end_s) - max(limit.start_s, start_s), 0.0) * max(1 - kept, 0.0)
    takes_s = own.takes_s(room_kw) + turns_s(room_kw)
    if (beside_kw := room_kw - together_kw + own.able_kw) > max(own.load.least_kw, _SQUEEZED * own.able_kw):
        takes_s = min(takes_s, own.takes_s(beside_kw))  # turned down, beside them all
    return end_s - now_s - takes_s - lost_s
