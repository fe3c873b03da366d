"""Holds any request to the grid operator's limit. With grid = net - battery:

net - import_kw <= battery <= net + export_kw
"""

import math

from controller.config import Site
from controller.control.constraints.operator_limits import NO_CAPS, Caps, tightest
from controller.control.types import Request, Snapshot, Window
from controller.model.balance import clipped_kw

_SAME_KW = 1e-6


def narrowed(site: Site, caps: Caps) -> Site:
    if caps == NO_CAPS:
        return site
    import_kw, export_kw = tightest([caps, Caps(site.grid.import_limit_kw, site.grid.export_limit_kw)])
    return site.changed(grid={"import_limit_kw": import_kw, "export_limit_kw": export_kw})


def at_any_price(site: Site, prices: tuple[float, float]) -> Site:
    """With a penalty that no price outweighs, so that curtailing to the limits always pays."""
    return site.changed(grid={"penalty_per_kwh": max(site.grid.penalty_per_kwh, 1 + 2 * max(map(abs, prices)))})


def bounds_kw(site: Site, caps: Caps, snapshot: Snapshot) -> tuple[float, float]:
    """The least and most battery power that hold the limit. It must charge only for what cannot be curtailed."""
    import_kw, export_kw = (math.inf if kw is None else kw for kw in caps)
    # A charge first takes what a shared inverter clips, which the meter never sees.
    unseen_kw = float(clipped_kw(site, snapshot.balance))
    low_kw, high_kw = snapshot.net_kw - import_kw, snapshot.net_kw + export_kw
    if unseen_kw:
        low_kw = min(low_kw, 0.0) - unseen_kw
    unshed_kw = high_kw + snapshot.sheddable_kw
    return low_kw, unshed_kw - unseen_kw if unshed_kw < 0 else max(high_kw, 0.0)


def obeying(site: Site, caps: Caps, snapshot: Snapshot, request: Request) -> Request:
    if caps == NO_CAPS:
        return request
    low_kw, high_kw = bounds_kw(site, caps, snapshot)
    asked_kw, reason = request.battery_kw if math.isfinite(request.battery_kw) else 0.0, request.reason
    power_kw = min(max(asked_kw, low_kw), high_kw)
    if power_kw > asked_kw + _SAME_KW:
        doing = "Discharging" if power_kw > 0 else "Charging less"
        reason = f"{doing} to hold the grid operator's import limit of {caps.import_kw:g} kW"
    elif power_kw < asked_kw - _SAME_KW:
        doing = "Charging" if power_kw < 0 else "Discharging less"
        reason = f"{doing} to hold the grid operator's export limit of {caps.export_kw:g} kW"
    asked = request.window or Window.fixed(asked_kw)
    # Two limits and a target are more than one window can say, so it is the one that the grid is nearest to.
    fitting = [
        window
        for window in _windows(site, caps, asked, min(high_kw, 0.0))
        if window.min_kw < window.max_kw and abs(window.power_kw(snapshot.net_kw) - power_kw) < _SAME_KW
    ]
    window = min(fitting, key=lambda each: abs(snapshot.net_kw - power_kw - each.target_kw), default=None)
    return Request(power_kw, request.mode, reason, window)


def _windows(site: Site, caps: Caps, asked: Window, forced_kw: float) -> list[Window]:
    """The window that was asked for with its target inside the limits, and one that steers to each limit."""
    battery, (import_kw, export_kw) = site.battery, (math.inf if kw is None else kw for kw in caps)
    windows = [asked._replace(target_kw=min(max(asked.target_kw, -export_kw), import_kw))]

    def switches_allow(power_kw: float) -> bool:
        return (power_kw >= 0 or battery.charge_from_grid) and (power_kw <= 0 or battery.export_to_grid)

    least_kw = asked.min_kw if asked.target_kw > import_kw else asked.max_kw
    if caps.import_kw is not None and switches_allow(least_kw):
        windows.append(Window(import_kw, least_kw, battery.max_discharge_kw))
    most_kw = asked.max_kw if asked.target_kw < -export_kw else asked.min_kw
    if caps.export_kw is not None and switches_allow(most_kw):
        windows.append(Window(-export_kw, forced_kw if site.curtailable else -battery.max_charge_kw, most_kw))
    return windows
