"""What each change of stored energy costs in a slot: piecewise linear, so its kinks say it all."""

from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.model import ageing, grid
from controller.model.arrays import Array, Values, clip
from controller.model.battery import efficiencies, power_range_kw
from controller.planning.problem import Peak, Problem


class Moves(NamedTuple):
    """Kinks lie along the first axis, from full discharge to full charge. Some may coincide."""

    power_kw: Array
    gain_kwh: Array
    cost: Array


def stored_kwh(site: Site, power_kw: Values, hours: Values) -> Array:
    charge, discharge = efficiencies(site.battery)
    gain: Array = -np.maximum(power_kw / discharge, power_kw * charge) * hours
    return gain


def flow_cost_per_h(site: Site, residual_kw: Array, wind_kw: Values, buy: Values, sell: Values, peak: Peak) -> Array:
    """The cost of the grid flow that is left after the battery, with the best curtailment."""
    grid_kw = residual_kw + grid.best_curtailment_kw(site, residual_kw, wind_kw, buy, sell, peak.kw)
    cost = grid.cost_per_h(site.grid, grid_kw, buy, sell)
    return cost + peak.price_per_kwh * np.maximum(grid_kw - peak.kw, 0.0) if peak.price_per_kwh else cost


def slot_moves(site: Site, wind_kw: Array, load_kw: Array, buy: Array, sell: Array, hours: Array, peak: Peak) -> Moves:
    """The kinks for slots given as arrays that broadcast together."""
    net_kw = load_kw - wind_kw
    import_kw, export_kw = grid.limits_kw(site.grid)
    residuals: list[Values] = [kw for kw in {0.0, import_kw, -export_kw, peak.kw} if np.isfinite(kw)]
    if grid.curtailment_can_pay(site, buy, sell):
        residuals += [kw - np.maximum(wind_kw, 0.0) for kw in residuals]
        if ((buy < 0) & (sell > 0)).any():
            residuals.append(_shedding_starts_kw(site, wind_kw, buy, sell, peak))
    low, high = power_range_kw(site.battery, net_kw)
    power_kw = np.empty((len(residuals) + 3, *net_kw.shape))
    for row, kink in enumerate([0.0, low, high, *(net_kw - kw for kw in residuals)]):
        power_kw[row] = kink
    power_kw = np.sort(clip(power_kw, low, high), axis=0)[::-1]
    gain_kwh = stored_kwh(site, power_kw, hours)
    cost = ageing.wear_per_kwh(site.battery) * np.maximum(-gain_kwh, 0.0)
    # Long horizons go a few kinks at a time, to keep memory small on a Pi.
    batch = max(20_000 // net_kw.size, 1)
    for rows in (slice(first, first + batch) for first in range(0, len(power_kw), batch)):
        cost[rows] += hours * flow_cost_per_h(site, net_kw - power_kw[rows], wind_kw, buy, sell, peak)
    return Moves(power_kw, gain_kwh, cost)


def _shedding_starts_kw(site: Site, wind_kw: Array, buy: Array, sell: Array, peak: Peak) -> Array:
    """Paid both to import and to export: the surplus below which shedding wind to import pays more."""
    low, high = -np.maximum(wind_kw, 0.0), np.zeros(wind_kw.shape)
    for _ in range(30):
        middle = (low + high) / 2
        imports = middle + grid.best_curtailment_kw(site, middle, wind_kw, buy, sell, peak.kw) > 0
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
