"""A wind farm that bids for each hour, behind a transformer, perhaps with a battery.

Weeks run side by side, each after two days of warming up, so arrays are hours x designs x weeks.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.model import ageing
from controller.model.arrays import Array, Index, clip
from controller.model.battery import power_to_reach_kw, soc_after
from sim.studies import transformer
from sim.studies.expand.bids import WARM_UP_H, WEEK_H, day_ahead_kw, seasonal_kw
from sim.studies.expand.settings import Expand
from sim.studies.storage import follow, unit_battery


class Operation(NamedTuple):
    """Hours x designs x weeks, without the warming up."""

    delivered_kw: Array
    revenue: Array
    fade: Array


def as_weeks(hourly: Array) -> Array:
    hours = np.arange(-WARM_UP_H, WEEK_H)[:, None] + WEEK_H * np.arange(len(hourly) // WEEK_H)
    return hourly.take(hours, mode="wrap")[:, None]


def yearly(values: Array) -> Array:
    return np.asarray(values.mean(axis=(0, 2)) * ageing.HOURS_PER_YEAR)


@dataclass(frozen=True, eq=False)
class Farm:
    site: Site
    settings: Expand
    supply_kw: Array  # the turbines' and the panels'
    price: Array
    ambient_c: Array
    block: Index  # each hour's season and hour of the day: one bid serves each
    hot_spot_limit_c: float
    forecast_kw: Array | None = None  # of the supply, a day ahead; without it the bids are seasonal

    def bids_kw(self, lift: float) -> Array:
        """With no storage, the best bid is the quantile (1 - surplus price) / (penalty - surplus price)."""
        settings = self.settings
        quantile = min((1 - settings.surplus_price) / (settings.shortfall_penalty - settings.surplus_price) + lift, 1.0)
        bids_kw = seasonal_kw(self.supply_kw, self.block, quantile)
        if self.forecast_kw is not None:
            ahead_kw = day_ahead_kw(self.supply_kw, self.forecast_kw, quantile)
            bids_kw = np.where(np.isnan(ahead_kw), bids_kw, ahead_kw)
        # Only what the transformer can carry for hours on end is promised, and nothing at a negative price.
        return clip(bids_kw, 0.0, self.steady_kw) * (self.price > 0)

    @property
    def steady_kw(self) -> float:
        """What the transformer can carry for ever, on the hottest day."""
        return float(self._cap_kw(np.zeros(3), self.ambient_c.max(), minutes=1e9))

    def _cap_kw(self, state: Array, ambient_c: Array, minutes: float = 60.0) -> Array:
        config = self.settings.transformer
        limits_c = (config.top_oil_limit_c, self.hot_spot_limit_c)
        return config.rating_kva * transformer.COOLING[config.cooling].most_load(
            state, ambient_c, minutes, limits_c, config.max_load
        )

    def thermal(self, offered_kw: Array, curtail: bool) -> tuple[Array, Array, Array]:
        """What is let through, top oil and hot spot. Curtailing, each hour's flow ends it within the limits."""
        config = self.settings.transformer
        model, flows, states = transformer.COOLING[config.cooling], [], []
        state = model.targets(0 * offered_kw[0], self.ambient_c[0])
        for kw, ambient_c in zip(offered_kw, self.ambient_c, strict=False):
            flows.append(np.minimum(kw, self._cap_kw(state, ambient_c)) if curtail else kw)
            states.append(state := model.step(state, flows[-1] / config.rating_kva, ambient_c, 60.0))
        course = np.stack(states, axis=1)
        return np.array(flows), course[0], transformer.hot_spot_c(course)

    def most_offered_kw(self, lift: float) -> Array:
        """No design with this bid ever sends more."""
        return np.maximum(self.supply_kw * (self.settings.surplus_price > 0) * (self.price > 0), self.bids_kw(lift))

    def within_its_life(self, lift: float) -> "Farm":
        """With the hot-spot limit lowered until the transformer will outlast the project."""
        config, farm = self.settings.transformer, self
        while farm.hot_spot_limit_c > 60:
            hot_spot = farm.thermal(farm.most_offered_kw(lift), curtail=True)[2][WARM_UP_H:]
            if (
                yearly(transformer.ageing_rate(hot_spot, config.upgraded_paper))[0]
                <= config.life_hours / self.settings.years
            ):
                break
            farm = replace(farm, hot_spot_limit_c=farm.hot_spot_limit_c - 2)
        return farm


class Trader:
    """Operates batteries against one set of bids."""

    def __init__(self, farm: Farm, lift: float) -> None:
        self._farm, self._bids_kw, settings = farm, farm.bids_kw(lift), farm.settings
        battery = farm.site.battery
        self._unit = unit = unit_battery(battery.model_copy(update={"soh": (1 + battery.soh_min) / 2}))
        # The most that any design sends warms the transformer most, so what it lets through is safe for all.
        self._cap_kw = farm.thermal(farm.most_offered_kw(lift), curtail=True)[0]
        # Discharging must gain more than it wears, and wear grows with the C-rate.
        rates = np.linspace(0.01, 4, 200)
        drop = 0.5 * (unit.soc_max - unit.soc_floor)
        kwh = float(power_to_reach_kw(unit, drop, 0.0, 1.0))
        wear = (
            ageing.cost_per_fade(unit) * ageing.cycle_fade(unit, unit.soc_max, unit.soc_max - drop, kwh / rates) / kwh
        )
        wear = np.broadcast_to(wear, rates.shape)  # one figure, where the C-rate does not matter
        gain = settings.shortfall_penalty * farm.price
        self._most_rate = np.where(gain > wear[0], rates.take(np.searchsorted(wear, gain, side="right") - 1), 0.0)
        round_trip = -float(soc_after(unit, 0.0, -1.0, 1.0)) / float(soc_after(unit, 0.0, 1.0, 1.0))
        worth_storing = round_trip * (gain.mean() - wear[0]) > settings.surplus_price * farm.price
        self._spare_kw = np.maximum(farm.supply_kw - np.where(worth_storing, self._bids_kw, self._cap_kw), 0.0)

    def operate(self, energy_kwh: Array, power_kw: Array) -> Operation:
        farm, settings, bids_kw = self._farm, self._farm.settings, self._bids_kw
        size_kwh = np.maximum(energy_kwh, 1e-6)[:, None]
        most = power_kw[:, None] / size_kwh
        asked = clip(
            (np.maximum(bids_kw - farm.supply_kw, 0.0) - self._spare_kw) / size_kwh,
            -most,
            np.minimum(most, self._most_rate),
        )
        socs, rates = follow(self._unit, (self._unit.soc_floor + self._unit.soc_max) / 2, asked)
        kept = slice(WARM_UP_H, None)
        delivered_kw, bids_kw = (
            np.minimum(farm.supply_kw[kept] + rates[kept] * size_kwh, self._cap_kw[kept]),
            bids_kw[kept],
        )
        excess_kw = delivered_kw - bids_kw
        paid_kw = bids_kw + np.where(excess_kw > 0, settings.surplus_price, settings.shortfall_penalty) * excess_kw
        revenue = np.maximum(farm.price[kept], 0.0) * paid_kw + settings.certificate_per_kwh * delivered_kw
        return Operation(delivered_kw, revenue, ageing.fade(self._unit, socs[WARM_UP_H:-1], socs[WARM_UP_H + 1 :], 1.0))


def without_warm_up(values: Array) -> Array:
    return values[WARM_UP_H:]
