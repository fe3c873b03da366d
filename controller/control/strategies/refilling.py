"""When the site file's reserve is bought back."""

from controller.config import Site
from controller.control.types import Request, Snapshot, Window


def refilling(site: Site, snapshot: Snapshot, request: Request, planned_soc: float | None) -> Request:
    """Only a plan made from within the reserve knows when to buy it back, so until there is one nothing is bought."""
    battery = site.battery
    if battery.refill == "now" or not battery.soc_min + site.control.soc_margin <= snapshot.soc < battery.soc_floor:
        return request
    surplus_kw = min(snapshot.power_for_grid_kw(0.0), 0.0)
    if request.battery_kw >= surplus_kw or battery.soc_min <= (planned_soc or -1.0) < battery.soc_floor:
        return request
    reason = "Refilling the reserve from the surplus" if surplus_kw else "Waiting to refill the reserve for less"
    return Request(surplus_kw, request.mode, reason, Window(0.0, -battery.max_charge_kw, 0.0))
