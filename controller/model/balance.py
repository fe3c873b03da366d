"""The site as the battery meets it: a net load, the supply that may be shed, and any that shares its inverter.

Nothing here or above it tells one kind of source from another.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from controller.config.plant import Battery
from controller.config.site import Site
from controller.model.arrays import Values, clip
from controller.model.battery import power_range_kw


class Balance(NamedTuple):
    """Scalars, or arrays that broadcast together."""

    net_kw: Values  # the load less the supply, with the battery at rest and nothing curtailed by choice
    sheddable_kw: Values = 0.0
    shared_kw: Values = 0.0  # made behind the battery's inverter, before any clipping

    def at(self, index: object) -> "Balance":
        """Each array indexed alike."""
        return Balance(*(part[index] if isinstance(part, np.ndarray) else part for part in self))  # type: ignore[call-overload]


def balance_of(site: Site, sources_kw: Mapping[str, Values], load_kw: Values) -> Balance:
    net_kw, sources = load_kw, site.sources
    sheddable_kw: Values = 0.0
    shared_kw: Values = 0.0
    for name, made_kw in sources_kw.items():
        if (inverter_kw := sources[name].shared_inverter_kw) is not None:
            shared_kw, made_kw = made_kw, np.minimum(made_kw, inverter_kw)
        net_kw = net_kw - made_kw
        if sources[name].curtailable:
            sheddable_kw = sheddable_kw + np.maximum(made_kw, 0.0)
    return Balance(net_kw, sheddable_kw, shared_kw)


def clipped_kw(site: Site, balance: Balance) -> Values:
    """What a shared inverter cannot pass. It is lost unless the battery takes it."""
    inverter_kw = site.shared_inverter_kw
    return 0.0 if inverter_kw is None else np.maximum(balance.shared_kw - inverter_kw, 0.0)


def rescued_kw(site: Site, balance: Balance, battery_kw: Values) -> Values:
    """The part of a charge that comes from what would be clipped, and so never reaches the meter."""
    return 0.0 if site.shared_inverter_kw is None else clip(-battery_kw, 0.0, clipped_kw(site, balance))


def sheddable_beside_kw(site: Site, balance: Balance, battery_kw: Values) -> Values:
    """What may be shed at this battery power: also what the battery would have rescued."""
    shares = any(source.shared_inverter_kw and source.curtailable for source in site.sources.values())
    return balance.sheddable_kw + rescued_kw(site, balance, battery_kw) if shares else balance.sheddable_kw


def residual_kw(site: Site, balance: Balance, battery_kw: Values) -> Values:
    """Grid power with nothing curtailed by choice."""
    return balance.net_kw - battery_kw - rescued_kw(site, balance, battery_kw)


def battery_range_kw(site: Site, balance: Balance, battery: Battery | None = None) -> tuple[Values, Values]:
    """The least and most power allowed of this battery, by default the site file's. SOC limits come on top."""
    battery = battery or site.battery
    low, high = power_range_kw(battery, balance.net_kw)
    if (inverter_kw := site.shared_inverter_kw) is None:
        return low, high
    low = power_range_kw(battery, np.minimum(balance.net_kw, 0.0) - clipped_kw(site, balance))[0]
    return np.maximum(low, -inverter_kw - balance.shared_kw), clip(inverter_kw - balance.shared_kw, 0.0, high)
