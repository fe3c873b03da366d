"""Where the loads meet the battery's own decisions."""

import math

from controller.control.types import Request
from controller.planning import Plan

_SAME_KW = 0.01


def sparing(request: Request, without_dump_kw: float) -> Request:
    """The request, discharging no more than it would with no dump load on."""
    most_kw = max(without_dump_kw, 0.0)
    window = request.window and request.window.within(-math.inf, most_kw)
    if request.battery_kw > 0 and not most_kw:
        return Request(0.0, request.mode, "Resting, as a dump load is not worth the charge", window)
    return request._replace(battery_kw=min(request.battery_kw, most_kw), window=window)


def held_peak_kw(plan: Plan | None, now_s: float) -> float:
    """The import that the plan holds to just now, for the demand charge."""
    if plan is None or plan.schedule.peak.kw == math.inf or (slot := plan.schedule.slot_at(now_s)) is None:
        return math.inf
    tiers = plan.schedule.tiers.at(slot)
    peak_kw = float(tiers.lower_kw[0, tiers.among("peak")].min(initial=math.inf))
    # A plan may have chosen to raise it.
    return math.inf if (plan.columns["grid_kw"][slot : slot + 1] > peak_kw + _SAME_KW).any() else peak_kw
