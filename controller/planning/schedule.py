"""The schedule: for each slot and each price segment of grid power, the SOC worth charging or discharging to.

A price segment is a range of grid power with one price. Charging pushes grid power up through the segments
and discharging pushes it down, each for as long as the SOC has not reached that segment's level.
"""

import itertools
import re
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.config.plant import Battery
from controller.model.arrays import Array, Mask, Values, clip
from controller.model.balance import Balance, battery_range_kw, clipped_kw
from controller.model.battery import power_to_reach_kw
from controller.model.grid import PriceStep
from controller.planning.problem import Problem
from controller.planning.terms import Peak, Terms

# What each segment's levels are called: when charging, and when discharging.
LEVEL_NAMES = {
    "export": ("store_to", "sell_to"),
    "import": ("buy_to", "cover_to"),
    "curtailed": ("catch_to", "spill_to"),
    "over_export": ("absorb_to", "force_sell_to"),
    "peak": ("peak_buy_to", "shave_to"),
    "over_import": ("force_buy_to", "defend_to"),
    "clipped": ("rescue_to",),
}


@cache
def _marked(names: tuple[str, ...], pattern: str) -> Mask:
    marks = np.array([bool(re.fullmatch(pattern, name)) for name in names])
    marks.flags.writeable = False
    return marks


class PriceSegments(NamedTuple):
    """Arrays are slots x segments. An edge that `sheds` lies lower by all that may be curtailed."""

    names: tuple[str, ...]
    price: Array
    lower_kw: Array
    upper_kw: Array
    lower_sheds: Mask
    upper_sheds: Mask

    def at(self, slot: int) -> "PriceSegments":
        return PriceSegments(self.names, *(values[slot : slot + 1] for values in self[1:]))  # type: ignore[arg-type]

    def among(self, *names: str) -> Mask:
        return _marked(self.names, "|".join(names))

    @property
    def importing(self) -> Mask:
        return _marked(self.names, "peak|.*import.*")

    @property
    def defending(self) -> Mask:
        """The segments beyond a grid limit or the peak."""
        return _marked(self.names, "peak|over_.*")


def _side(name: str, price: Array, steps: list[PriceStep], side: int) -> dict[str, tuple[Values, Values, Values]]:
    """Price, lower edge and upper edge of each segment on one side of 0: the plain one, and one beyond each step."""
    reaches = [side * step.kw for step in steps]  # how far from 0 each step lies
    segments: dict[str, tuple[Values, Values, Values]] = {}
    for own, step in enumerate([PriceStep(name, side, 0.0, 0.0), *steps], -1):
        near, total = side * step.kw, price
        far: Values = np.inf
        for index, (other, reach) in enumerate(zip(steps, reaches, strict=True)):
            passed = np.less(reach, near) | (np.equal(reach, near) & (index <= own))
            far, total = np.minimum(far, np.where(passed, np.inf, reach)), total + side * other.price * passed
        segments[step.name] = (total, near, far) if side > 0 else (total, -far, -near)
    return segments


def price_segments(site: Site, terms: Terms) -> PriceSegments:
    """Only the segments that this site and these terms have. The first two are plain export and plain import."""
    buy, steps = terms.buy, terms.steps
    exports = _side("export", terms.sell, [step for step in steps if step.side < 0], -1)
    imports = _side("import", buy, [step for step in steps if step.side > 0], 1)
    rows = {"export": exports["export"], "import": imports["import"]} | exports | imports
    if site.shared_inverter_kw is not None:
        # It costs nothing, and lies outside every range of grid power.
        rows["clipped"] = (np.zeros(len(buy)), np.inf, -np.inf)
    names, curtails = tuple(rows), terms.curtails(site)
    price, lower, upper = np.zeros((3, len(buy), len(rows) + curtails))
    for column, row in enumerate(rows.values()):
        price[:, column], lower[:, column], upper[:, column] = row
    lower_sheds = upper_sheds = (price < 0) & curtails
    if curtails:
        # Curtailment holds grid power where the price turns negative, and makes that supply free.
        names = (*names, "curtailed")
        lower[:, -1] = upper[:, -1] = np.where(price < 0, upper, -np.inf).max(axis=1)
        lower_sheds = lower_sheds | (np.array(names) == "curtailed")
    return PriceSegments(names, price, lower, upper, lower_sheds, upper_sheds)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Levels are given for a few strengths of supply: a blow tends to last, and so does a lull."""

    edges_s: Array
    buy: Array
    sell: Array
    peak: Peak
    tiers: PriceSegments  # under their released name
    wind_kw: Array  # the whole supply, under its released name: slots x strengths, rising
    charge_to: Array  # slots x segments x strengths
    discharge_to: Array
    max_discharge_kw: float
    spread_h: float = 0.0  # the peak is shaved no faster than would empty the battery in this time
    # For a battery that levels cannot do justice to: the cost-to-go after each slot, slots x strengths x `socs`.
    socs: Array | None = None
    cost_to_go: Array | None = None

    @classmethod
    def along(cls, problem: Problem, soc: Array, peak: Peak) -> "Schedule":
        """The schedule that follows one SOC path, whatever the supply does."""
        site, outlook, count = problem.site, problem.outlook, len(soc)
        edges_s, buy, sell = outlook.edges_s[: count + 1], outlook.buy[:count], outlook.sell[:count]
        segments = price_segments(site, problem.terms_with(peak).at(slice(count)))
        levels = np.repeat(soc[:, None, None], len(segments.names), axis=1)
        return cls(
            edges_s, buy, sell, peak, segments, np.zeros((count, 1)), levels, levels, site.battery.max_discharge_kw
        )

    def slot_at(self, time_s: float) -> int | None:
        slot = int(self.edges_s.searchsorted(time_s, side="right")) - 1
        return slot if 0 <= slot < len(self.buy) else None

    def levels_in(self, supply_kw: Array, slots: slice = slice(None)) -> tuple[Array, Array]:
        """Charge and discharge levels, slots x segments x paths, for these supplies, slots x paths."""
        known_kw = self.wind_kw[slots, :, None]
        # Interpolation, as the share of each step between strengths that the supply has climbed.
        climbed = clip((supply_kw[:, None] - known_kw[:, :-1]) / (known_kw[:, 1:] - known_kw[:, :-1] + 1e-9), 0.0, 1.0)
        charge_to, discharge_to = (
            levels[..., :1] + (levels[..., 1:] - levels[..., :-1]) @ climbed
            for levels in (self.charge_to[slots], self.discharge_to[slots])
        )
        return charge_to, discharge_to

    def cost_to_go_in(self, slot: int, supply_kw: float) -> tuple[Array, Array]:
        """By SOC, in this supply."""
        assert self.socs is not None
        assert self.cost_to_go is not None
        known_kw, rows = self.wind_kw[slot], self.cost_to_go[slot]
        climbed = clip((supply_kw - known_kw[:-1]) / (known_kw[1:] - known_kw[:-1] + 1e-9), 0.0, 1.0)
        return self.socs, rows[0] + climbed @ (rows[1:] - rows[:-1])

    def named_levels(self, supply_kw: Array) -> dict[str, Array]:
        """Each level's course by its name, for one supply a slot."""
        both = self.levels_in(supply_kw[:, None])
        return {
            name: levels[:, column, 0]
            for column, segment in enumerate(self.tiers.names)
            for name, levels in zip(LEVEL_NAMES.get(segment, ()), both, strict=False)
        }

    def with_peak(self, problem: Problem, peak_kw: float) -> "Schedule":
        peak = self.peak._replace(kw=peak_kw)
        return replace(
            self, peak=peak, tiers=price_segments(problem.site, problem.terms_with(peak).at(slice(len(self.buy))))
        )


def rooms_kw(
    site: Site, battery: Battery, segments: PriceSegments, slots: slice, balance: Balance
) -> tuple[Array, Array]:
    """How hard the battery can charge, and discharge, before grid power leaves each segment.

    The balance is slots x paths, or scalars; the rooms are slots x segments x paths.
    """
    balance = balance.at(np.s_[:, None])
    low, high = battery_range_kw(site, balance, battery)
    upper = segments.upper_kw[slots, :, None] - segments.upper_sheds[slots, :, None] * balance.sheddable_kw
    lower = segments.lower_kw[slots, :, None] - segments.lower_sheds[slots, :, None] * balance.sheddable_kw
    charge_kw = upper - balance.net_kw
    if "clipped" in segments.names:
        # What would be clipped is taken first, whichever segment pays for the rest.
        free_kw = clipped_kw(site, balance)
        takes_it = (charge_kw > 0) & ~segments.upper_sheds[slots, :, None]
        charge_kw = np.where(segments.among("clipped")[:, None], free_kw, charge_kw + free_kw * takes_it)
    return np.minimum(charge_kw, -low), np.minimum(balance.net_kw - lower, high)


def wanted_kw(
    battery: Battery, soc: Values, levels: tuple[Array, Array], rooms: tuple[Array, Array], hours: tuple[Values, Values]
) -> tuple[Array, Array]:
    """The charging and the discharging power that each segment asks for. Pairs are (charge, discharge)."""
    return (
        np.minimum(-power_to_reach_kw(battery, soc, levels[0], hours[0]), rooms[0]),
        np.minimum(power_to_reach_kw(battery, soc, levels[1], hours[1]), rooms[1]),
    )


def band_power_kw(charge_kw: Array, discharge_kw: Array) -> Array:
    """Battery power from what the segments, along the first axis, ask for."""
    charge = np.maximum.reduce(charge_kw)
    return np.asarray(np.where(charge > 1e-12, -charge, np.maximum.reduce(discharge_kw, initial=0.0)))


def untangled(segments: PriceSegments, charge_to: Array, discharge_to: Array) -> tuple[Array, Array]:
    """Charge levels lowered, and discharge levels raised, to where they no longer fight the other.

    Use one of the two, with the other kind unchanged. Levels are slots x segments x anything.
    """
    lower, upper = segments.lower_kw - 1e-6 * segments.lower_sheds, segments.upper_kw - 1e-6 * segments.upper_sheds
    exists = np.isfinite(lower) | np.isfinite(upper)
    lowered, raised = charge_to.copy(), discharge_to.copy()
    for up, down in itertools.product(range(len(segments.names)), repeat=2):
        # Both can act at once when the segment that charges does not lie below the one that discharges.
        fights = ((upper[:, up] > lower[:, down]) & exists[:, up] & exists[:, down])[:, None]
        np.minimum(lowered[:, up], discharge_to[:, down], out=lowered[:, up], where=fights)
        np.maximum(raised[:, down], charge_to[:, up], out=raised[:, down], where=fights)
    return lowered, raised
