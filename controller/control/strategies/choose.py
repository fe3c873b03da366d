"""Who has the say: the owner's override, else the rule, which is usually the schedule."""

from collections.abc import Callable

from controller.config import Site
from controller.control.strategies.dispatch import EMPTY, FULL, self_consume
from controller.control.strategies.override import Override, overriding
from controller.control.types import Request, Setpoint, Snapshot

Rule = Callable[[Site, Snapshot], Request]
_AT_A_LIMIT = {"lowest SOC": EMPTY, "highest SOC": FULL}


def decide(site: Site, snapshot: Snapshot, rule: Rule, override: Override | None, clock_is_sound: bool) -> Request:
    if override and (request := overriding(site, override, snapshot)):
        return request
    if not clock_is_sound:
        return self_consume(snapshot, "Following supply and load, as the clock cannot be trusted")
    request = rule(site, snapshot)
    return request._replace(mode="reserve") if override else request


def explained(request: Request, setpoint: Setpoint, overridden: bool) -> Request:
    """The request, with its reason saying what the guard made of it."""
    if setpoint.limited_by in _AT_A_LIMIT and setpoint.battery_kw == 0:
        asked = f"Resting, as the {setpoint.limited_by} allowed is reached"
        return request._replace(reason=asked if overridden else _AT_A_LIMIT[setpoint.limited_by])
    if request.battery_kw and not setpoint.battery_kw and not setpoint.limited_by:
        return request._replace(reason="Resting, as there is too little power to move")
    if setpoint.limited_by and abs(setpoint.battery_kw) < 0.9 * abs(request.battery_kw):
        return request._replace(reason=f"{request.reason}; held back by the {setpoint.limited_by}")
    return request
