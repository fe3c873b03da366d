"""Looking after the battery: what its BMS allows just now, and the periodic full charge."""

from typing import Any

from controller.config import Site
from controller.control.alarms import Alarms
from controller.control.dispatch import Request
from controller.control.snapshot import Snapshot


class Care:
    def __init__(self, site: Site, alarms: Alarms) -> None:
        self.full_by_s: float | None = None  # while a balancing charge is due: the planner finds the cheapest time
        self.soc_max: float | None = None  # in place of the site's, while it is

    def see(self, site: Site, snapshot: Snapshot, elapsed_s: float) -> None: ...

    def request(self, site: Site, snapshot: Snapshot) -> Request | None:
        return None

    def for_planner(self, site: Site) -> Site:
        return site

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: dict[str, Any]) -> None: ...
