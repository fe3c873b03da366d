"""The turbine's output limit."""

from dataclasses import replace

from controller.config import Site
from controller.control.dispatch import Request
from controller.control.guard import Setpoint, guard
from controller.control.snapshot import Snapshot
from controller.model import grid, turbine


def in_full_wind(site: Site, snapshot: Snapshot) -> Snapshot:
    return replace(snapshot, wind_kw=max(site.turbine.peak_kw, snapshot.wind_kw))


def wind_limit_kw(
    site: Site, windy: Snapshot, request: Request, previous: Setpoint, prices: tuple[float, float], peak_kw: float
) -> float:
    """The most wind worth taking, given what the battery would do if the turbine were at full power.

    A limited turbine hides how much wind there is. Asking what would happen in full wind needs no
    such knowledge, and leaves the battery free to take more as it comes.
    """
    battery_kw = guard(site, replace(windy, fed_back=False), request.battery_kw, previous).battery_kw
    if windy.battery_kw - previous.battery_kw > 0.1 * site.battery.max_charge_kw:
        # The battery is taking less than it was told, so it cannot be counted on for more.
        battery_kw = max(battery_kw, windy.battery_kw)
    shed_kw = grid.best_curtailment_kw(site, windy.net_kw - battery_kw, windy.wind_kw, *prices, peak_kw)
    return min(windy.wind_kw - float(shed_kw), site.turbine.peak_kw)


def is_curtailed(site: Site, wind_kw: float, limit_kw: float | None) -> bool:
    peak_kw = site.turbine.peak_kw
    return limit_kw is not None and limit_kw < peak_kw and wind_kw >= limit_kw - 0.02 * peak_kw


def available_wind_kw(
    site: Site, wind_kw: float, speed_ms: float | None, limit_kw: float | None, before_kw: float
) -> float:
    """What the turbine could make. While it is limited, that is a guess: by the anemometer, or as before."""
    if not is_curtailed(site, wind_kw, limit_kw):
        return wind_kw
    if speed_ms is None:
        return max(wind_kw, before_kw)
    return max(wind_kw, float(turbine.power_kw(site.turbine, turbine.hub_speed_ms(site.turbine, speed_ms))))
