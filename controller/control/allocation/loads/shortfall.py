"""How much of each need cannot be had by its deadline, if the loads get all that the limits and the battery allow.

In each span of time with one import limit, the loads are served in the order of their deadlines:

    power  <= limit - the rest of the site + the battery's power
    energy <= (limit - the rest of the site) hours + what the battery holds
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from controller.control.allocation.loads.deadline import Owed
from controller.model.calendar import HOUR_S
from controller.model.limits import TemporaryLimit


class Means(NamedTuple):
    """What the loads can draw on."""

    limit_kw: float = math.inf
    spans: Sequence[TemporaryLimit] = ()  # of tighter limits
    net_kw: float = 0.0  # the site's other load, less the supply that is expected
    battery_kw: float = 0.0
    stored_kwh: float = 0.0  # that the battery can give now
    capacity_kwh: float = 0.0  # and if it charged meanwhile


def shortfalls_kwh(owed: Sequence[Owed], means: Means, now_s: float) -> dict[str, float]:
    """By load."""
    owed = sorted(owed, key=lambda each: each.need.end_s)
    left_kwh, stored_kwh = {each.need.load: each.need.kwh for each in owed}, means.stored_kwh
    spans = [(span.start_s, span.end_s, span.import_kw) for span in means.spans if span.import_kw is not None]
    times_s = {time_s for span in (*spans, *(each.need[1:3] for each in owed)) for time_s in span[:2]}
    last_s = owed[-1].need.end_s if owed else now_s
    for start_s, end_s in pairwise([now_s, *sorted(time_s for time_s in times_s if now_s < time_s <= last_s)]):
        limit_kw = min([means.limit_kw, *(kw for from_s, to_s, kw in spans if from_s <= start_s < to_s)])
        hours, room_kw = (end_s - start_s) / HOUR_S, limit_kw - means.net_kw
        most_kw, budget_kwh = room_kw + means.battery_kw, room_kw * hours + stored_kwh
        served: list[tuple[float, float]] = []  # the least power of each, and the hours for which it runs
        for (name, opens_s, closes_s, *_), load, able_kw in owed:
            if opens_s <= start_s < closes_s and most_kw > 0 and most_kw >= load.least_kw:
                # Loads that do not fit beside each other take turns.
                free_h = hours - sum(run_h for least_kw, run_h in served if least_kw + load.least_kw > most_kw)
                kwh = max(min(left_kwh[name], min(able_kw, most_kw) * free_h, budget_kwh), 0.0)
                served.append((load.least_kw, kwh / min(able_kw, most_kw)))
                left_kwh[name], budget_kwh = left_kwh[name] - kwh, budget_kwh - kwh
        stored_kwh = min(max(budget_kwh, 0.0), means.capacity_kwh)
    return left_kwh
