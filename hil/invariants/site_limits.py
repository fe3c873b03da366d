"""The grid limits that a site file sets at each time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.model.hours import Calendar

__all__ = ["SiteLimits", "site_limits"]


class SiteLimits(NamedTuple):
    import_kw: float
    export_kw: float
    hard: bool  # unless the file writes a penalty


def site_limits(site: Site, times_s: Sequence[float], time_is_known: Sequence[bool]) -> list[SiteLimits]:
    """A controller that does not know the time can be held only to the loosest limit of the day."""
    calendar, sides_kw = Calendar(site.tariff, site.zone, np.array(times_s)), []
    for key in ("import_limit_kw", "export_limit_kw"):
        loosest_kw = math.inf if getattr(site.grid, key) is None else getattr(site.grid, key)
        limits_kw = np.full(len(times_s), loosest_kw)
        for period in site.grid.periods:
            if (period_kw := getattr(period, key)) is not None:
                limits_kw[calendar.within(period)] = period_kw
                loosest_kw = max(loosest_kw, period_kw)
        sides_kw.append(np.where(time_is_known, limits_kw, loosest_kw).tolist())
    return [SiteLimits(import_kw, export_kw, site.grid.hard) for import_kw, export_kw in zip(*sides_kw, strict=True)]
