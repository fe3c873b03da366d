"""What each change of stored energy costs in a slot: piecewise linear, so its kinks say it all."""

from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.model import ageing
from controller.model.arrays import Array, Values, clip
from controller.model.balance import Balance, battery_range_kw, clipped_kw, residual_kw, sheddable_beside_kw
from controller.model.battery import efficiencies, usable_kwh
from controller.planning.problem import Curve, Problem
from controller.planning.terms import Terms

# Long horizons go a few kinks at a time, to keep memory small on a Pi.
_BATCH_NUMBERS = 20_000
_BISECTIONS = 30
_END_FLOOR_FACTOR = 3.0


class Moves(NamedTuple):
    """Kinks lie along the first axis, from full discharge to full charge. Some may coincide."""

    power_kw: Array
    gain_kwh: Array
    cost: Array


def stored_kwh(site: Site, power_kw: Values, hours: Values) -> Array:
    charge, discharge = efficiencies(site.battery)
    gain: Array = -np.maximum(power_kw / discharge, power_kw * charge) * hours
    return gain


def flow_cost_per_h(site: Site, balance: Balance, battery_kw: Array, terms: Terms) -> Array:
    """The cost of the grid flow that is left after the battery, with the best curtailment."""
    left_kw = residual_kw(site, balance, battery_kw)
    return terms.cost_per_h(left_kw + terms.shed_kw(site, left_kw, sheddable_beside_kw(site, balance, battery_kw)))


def slot_moves(site: Site, balance: Balance, terms: Terms, hours: Array) -> Moves:
    """The kinks for slots given as arrays that broadcast together."""
    power_kw = kinks_kw(site, balance, terms)
    gain_kwh = stored_kwh(site, power_kw, hours)
    cost = ageing.wear_per_kwh(site.battery) * np.maximum(-gain_kwh, 0.0)
    batch = max(_BATCH_NUMBERS // power_kw[0].size, 1)
    for rows in (slice(first, first + batch) for first in range(0, len(power_kw), batch)):
        cost[rows] += hours * flow_cost_per_h(site, balance, power_kw[rows], terms)
    return Moves(power_kw, gain_kwh, cost)


def kinks_kw(site: Site, balance: Balance, terms: Terms) -> Array:
    """Rest, the battery's limits, and each power that puts the grid where its price changes; highest first."""
    residuals: list[Values] = [0.0, *(step.kw for step in terms.steps)]
    if terms.curtails(site):
        residuals += [kw - balance.sheddable_kw for kw in residuals]
        if ((terms.buy < 0) & (terms.sell > 0)).any():
            residuals.append(_shedding_starts_kw(site, balance, terms))
    low, high = battery_range_kw(site, balance)
    kinks: list[Values] = [balance.net_kw - kw for kw in residuals]
    if site.shared_inverter_kw is not None:
        # A charge takes what would be clipped first, and only then moves the meter.
        free_kw = clipped_kw(site, balance)
        kinks += [-free_kw, *(kw - free_kw * np.less(kw, 0) for kw in kinks)]
    power_kw = np.empty((len(kinks) + 3, *np.shape(balance.net_kw)))
    for row, kink in enumerate([0.0, low, high, *kinks]):
        power_kw[row] = kink
    return np.sort(clip(power_kw, low, high), axis=0)[::-1]


def _shedding_starts_kw(site: Site, balance: Balance, terms: Terms) -> Array:
    """Paid both to import and to export: the surplus below which shedding supply to import pays more."""
    high = np.zeros(np.shape(balance.net_kw))
    low = high - balance.sheddable_kw
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        imports = middle + terms.shed_kw(site, middle, balance.sheddable_kw) > 0
        low, high = np.where(imports, low, middle), np.where(imports, middle, high)
    return high


def leftover_value_per_kwh(problem: Problem) -> float:
    """What a stored kWh is worth when even the outlook's tail ends: between selling it and using it."""
    outlook, battery = problem.outlook, problem.site.battery
    tail = slice(outlook.planned if outlook.planned < len(outlook.buy) else 0, None)
    buy, sell = float(outlook.buy[tail].mean()), float(outlook.sell[tail].mean())
    charge, discharge = efficiencies(battery)
    used = (buy + sell) / 2 * discharge - ageing.wear_per_kwh(battery)
    return max(min(used, float(outlook.buy[tail].min()) / charge), 0.0)


def end_cost(problem: Problem) -> Curve:
    """The cost, by stored energy, of what is left when the outlook ends."""
    low, high = problem.window_kwh
    if problem.end_soc is None:
        return Curve(np.array([low, high]), np.array([0.0, (low - high) * leftover_value_per_kwh(problem)]))
    # Dearer than any way of getting the energy but through a hard limit, so the floor is met whenever it can be.
    floor = problem.end_soc * usable_kwh(problem.site.battery)
    x = np.array([low, floor, high] if low + 1e-6 < floor < high - 1e-6 else [low, high])
    return Curve(x, _END_FLOOR_FACTOR * problem.dearest_per_kwh * np.maximum(min(floor, high) - x, 0.0))
