"""What the battery's own records say of it."""

from typing import Any

from controller.config import Site
from controller.control.alarms import Alarms
from controller.control.interval import Interval


class Learning:
    def __init__(self, site: Site, alarms: Alarms) -> None:
        self.soh: float | None = None  # once it has been measured well

    def see(self, site: Site, interval: Interval, told_kw: float) -> None: ...

    def for_planner(self, site: Site) -> Site:
        return site

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: dict[str, Any]) -> None: ...
