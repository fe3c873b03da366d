"""The command for an inverter that follows its own meter.

Requests and bounds alike can be written as a battery power that steps up as the grid power rises. A window is one
such step: one power below its target, another above it, and in between the grid is held on the target.
"""

import math
from collections.abc import Callable, Iterable, Sequence

from controller.control.constraints.bounds import Bound, clamp
from controller.control.constraints.precedence import Resolution
from controller.control.types import Reason, Snapshot, Window

_BESIDE_KW = 1e-6
_FITS_KW = 1e-3
_PROMISES = (Reason.EXPORT_SWITCH, Reason.GRID_CHARGING_SWITCH, Reason.SHARED_INVERTER)
_OVERRIDE_LIMITS = (Reason.OVERRIDE_FLOOR, Reason.OVERRIDE_CEILING)
# These say nothing of the steps to come.
_PASSING = (Reason.SHARED_INVERTER, Reason.RAMP, Reason.WAITING_LOAD, Reason.DUMP_LOAD)


def windows_at(targets_kw: Iterable[float], power_at: Callable[[float], float]) -> list[Window]:
    """One window for each target at which `power_at`, a function of grid power, takes a step."""
    finite_kw = sorted(set(filter(math.isfinite, targets_kw)))
    windows = (Window(kw + 0.0, power_at(kw - _BESIDE_KW), power_at(kw + _BESIDE_KW)) for kw in finite_kw)
    return [window for window in windows if window.min_kw < window.max_kw]


def fit_window(windows: Iterable[Window], snapshot: Snapshot, power_kw: float) -> Window | None:
    """Of those that give this power just now, the one whose target the grid is nearest to."""
    fitting = [window for window in windows if abs(snapshot.power_in_kw(window) - power_kw) < _FITS_KW]
    return min(fitting, key=lambda window: abs(snapshot.power_for_grid_kw(window.target_kw) - power_kw), default=None)


def standing_range_kw(resolution: Resolution) -> tuple[float, float]:
    """What the battery may do whatever the load is. An override's limit counts until a grid limit needs the charge."""
    standing = [
        bound
        for bound in resolution.bounds
        if bound.edge is None
        and bound.reason not in _PASSING
        and (bound.reason not in _OVERRIDE_LIMITS or bound.low_kw <= resolution.power_kw <= bound.high_kw)
    ]
    return max(bound.low_kw for bound in standing), min(bound.high_kw for bound in standing)


def window_of(resolution: Resolution) -> Window | None:
    """The window that gives the decided power, but for its smoothing. None if only that one power will do."""
    if resolution.context.ramp_kw < math.inf:
        return None
    request, (low_kw, high_kw) = resolution.request, standing_range_kw(resolution)
    asked = request.window or Window.fixed(resolution.smoothed_kw)
    # The inverter knows its own rating, and a cap that moved with every cloud would have to be written each time.
    bounds = [bound for bound in resolution.bounds if bound.reason is not Reason.SHARED_INVERTER or bound.high_kw < 0]

    def power_at(grid_kw: float) -> float:
        asked_kw = asked.max_kw if grid_kw > asked.target_kw else asked.min_kw
        power_kw = clamp(asked_kw, [bound.at_grid(grid_kw) for bound in bounds])[0]
        return min(max(power_kw, low_kw), high_kw) + 0.0

    targets_kw = [asked.target_kw, *(bound.edge.grid_kw for bound in bounds if bound.edge)]
    windows = [window for window in windows_at(targets_kw, power_at) if _keeps_promises(window, resolution.bounds)]
    power_kw = clamp(request.battery_kw if request.window else resolution.smoothed_kw, bounds)[0]
    return fit_window(windows, resolution.context.snapshot, power_kw)


def _keeps_promises(window: Window, bounds: Sequence[Bound]) -> bool:
    """Whether it forces no power past the switches or a shared inverter, however far the grid is from its target."""
    return all(
        window.min_kw <= bound.at_grid(-math.inf).high_kw and window.max_kw >= bound.at_grid(math.inf).low_kw
        for bound in bounds
        if bound.reason in _PROMISES
    )
