"""Each source's output limit.

A limited source hides how much it could make. Asking what would happen at full power needs no such knowledge, and
leaves the battery free to take more as it comes.
"""

from dataclasses import replace

from controller.config import Site
from controller.control.constraints.guard import guard
from controller.control.types import Setpoint, Snapshot
from controller.model import grid
from controller.model.balance import residual_kw, sheddable_beside_kw
from controller.model.limits import limits_at

_NOT_FOLLOWING = 0.1  # of the charging power


def at_full_power(site: Site, snapshot: Snapshot) -> Snapshot:
    """With every source that may be curtailed at its peak."""
    sources = site.sources
    made_kw = {
        name: max(kw, sources[name].peak_kw) if sources[name].curtailable else kw
        for name, kw in snapshot.sources_kw.items()
    }
    return replace(snapshot.with_sources(site, made_kw), fed_back=False)


def limits_kw(
    site: Site, snapshot: Snapshot, wanted_kw: float, previous: Setpoint, prices: tuple[float, float], peak_kw: float
) -> dict[str, float]:
    """The most worth taking from each source. `wanted_kw` is what the battery would be asked `at_full_power`."""
    full = at_full_power(site, snapshot)
    battery_kw = guard(site, full, wanted_kw, previous).battery_kw
    if snapshot.battery_kw - previous.battery_kw > _NOT_FOLLOWING * site.battery.max_charge_kw:
        # The battery is taking less than it was told, so it cannot be counted on for more.
        battery_kw = max(battery_kw, snapshot.battery_kw)
    balance = full.balance
    left_kw, sheddable_kw = residual_kw(site, balance, battery_kw), sheddable_beside_kw(site, balance, battery_kw)
    steps = grid.limit_steps(site, limits_at(site, snapshot.time_s), *prices)
    shed_kw = float(grid.best_curtailment_kw(site, left_kw, sheddable_kw, *prices, steps, peak_kw))
    if shed_kw <= 0:
        return {}
    behind_kw = float(sheddable_kw) - max(shed_kw, full.sheddable_kw)
    return share_out(site, snapshot, max(full.sheddable_kw - shed_kw, 0.0), behind_kw)


def share_out(site: Site, snapshot: Snapshot, allowed_kw: float, behind_kw: float = 0.0) -> dict[str, float]:
    """The source that is curtailed last may take it all, and the one before it what that leaves.

    `behind_kw` is what the battery takes from behind a shared inverter, on top.
    """
    limits = {}
    for name, source in reversed(site.sources.items()):
        if source.curtailable and name in snapshot.sources_kw:
            # A gust or a cloud's edge can take a source past its rating.
            most_kw = max(source.peak_kw, snapshot.sources_kw[name])
            limits[name] = min(allowed_kw + (behind_kw if source.shared_inverter_kw else 0.0), most_kw)
            allowed_kw -= min(max(snapshot.sources_kw[name], 0.0), allowed_kw)
    return limits
