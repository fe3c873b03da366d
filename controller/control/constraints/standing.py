"""What holds just now, and changes slowly: the site's limits."""

from controller.config import Site
from controller.control.strategies.override import Override, battery_limits

_SOH_STEP = 1e-5


def as_it_stands(
    configured: Site, before: Site, soh: float, override: Override | None, soc_max: float | None = None
) -> Site:
    """The site with the battery's present health and the SOC limits in force. It is `before` unless they moved."""
    battery, limits = before.battery, battery_limits(configured, override)
    if soc_max is not None:
        limits["soc_max"] = soc_max
    moved = abs(soh - battery.soh) > _SOH_STEP or (soh <= battery.soh_min) != battery.worn_out
    if moved or any(getattr(battery, key) != value for key, value in limits.items()):
        return before.changed(battery={"soh": soh, **limits})
    return before
