"""A simulated time that a plant and a controller in two processes can both follow."""

import math
import time
from typing import NamedTuple

from controller.config import InputError, Site
from controller.runtime.clock import Clock

# Real sockets need this much real time for a cycle, and this much before silence means anything.
_SHORTEST_PERIOD_S = 0.05
_SHORTEST_STALENESS_S = 1.0


class SharedClock(NamedTuple):
    start_s: float  # the simulated time...
    anchor_s: float  # ...at this real time
    speed: float

    def __str__(self) -> str:
        return f"{self.start_s:.0f},{self.anchor_s:.3f},{self.speed:g}"

    @classmethod
    def parse(cls, text: str) -> "SharedClock":
        try:
            clock = cls(*map(float, text.split(",")))
            if all(map(math.isfinite, clock)) and clock.speed > 0 and 0 < clock.now() < 1e10:
                return clock
        except (TypeError, ValueError):
            pass
        raise InputError(f"--clock: {text!r} is not what `windkeep plant` prints, START,ANCHOR,SPEED")

    def now(self) -> float:
        return self.start_s + (time.time() - self.anchor_s) * self.speed

    def clock(self) -> Clock:
        return Clock(self.now(), self.speed)

    def stretched(self, site: Site) -> Site:
        """The site with its period and time-outs long enough for this speed."""
        if self.speed <= 1:
            return site
        return with_period(site, _SHORTEST_PERIOD_S * self.speed, _SHORTEST_STALENESS_S * self.speed)


def with_period(site: Site, period_s: float, stale_after_s: float = 0.0) -> Site:
    """The site with at least this period and staleness, and the time-outs that go with them."""
    period_s = max(site.control.period_s, period_s)
    stale_after_s = max(stale_after_s, 3 * period_s)
    devices = {
        name: device.model_copy(
            update={
                "stale_after_s": max(device.stale_after_s or site.control.stale_after_s, stale_after_s),
                "revert_s": max(device.revert_s, 4 * period_s),
            }
        )
        for name, device in site.devices.items()
    }
    watchdog_s = max(site.simulation.watchdog_s, 4 * period_s)
    site = site.changed(control={"period_s": period_s}, simulation={"watchdog_s": watchdog_s})
    return site.model_copy(update={"devices": devices})
