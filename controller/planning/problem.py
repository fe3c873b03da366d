"""One planning problem: a site, an outlook, and where the battery and the month's peak stand."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.forecast import Outlook
from controller.model.ageing import is_linear
from controller.model.arrays import Array, Values
from controller.model.balance import Balance, balance_of
from controller.model.battery import usable_kwh


class Curve(NamedTuple):
    """A piecewise linear function, constant beyond its ends."""

    x: Array
    y: Array

    def __call__(self, at: Values) -> Array:
        return np.interp(at, self.x, self.y)  # type: ignore[return-value]


class Peak(NamedTuple):
    """A stand-in for the demand charge that each slot can see alone: a price on import above `kw`."""

    kw: float = np.inf
    price_per_kwh: float = 0.0


@dataclass(frozen=True, eq=False)
class Problem:
    site: Site
    outlook: Outlook
    soc: float
    end_soc: float | None = None
    peak_kw: float = 0.0  # import up to this is already paid for
    demand_per_kw: float = 0.0  # what raising it costs this plan

    @property
    def window_kwh(self) -> tuple[float, float]:
        """The least and most energy that may be stored."""
        battery = self.site.battery
        low = battery.soc_floor * usable_kwh(battery)
        return low, max(battery.soc_max * usable_kwh(battery), low + 1e-6)

    @cached_property
    def balance(self) -> Balance:
        """For a certain outlook: one value a slot."""
        sources_kw = {name: kw[:, 0] for name, kw in self.outlook.sources_kw.items()}
        return balance_of(self.site, sources_kw, self.outlook.load_kw[:, 0])

    @property
    def price_scale(self) -> float:
        return float(np.abs(self.outlook.buy).mean() + np.abs(self.outlook.sell).mean()) / 2 + 1e-9

    @property
    def has_hidden_costs(self) -> bool:
        """Whether there are costs that dynamic programming sees only in part."""
        battery = self.site.battery
        return bool(self.demand_per_kw) or battery.chemistry == "lead-acid" or not is_linear(battery)
