"""The best SOC path for a certain forecast, by exact dynamic programming."""

from typing import NamedTuple

import numpy as np

from controller.model.arrays import Array, clip
from controller.model.battery import efficiencies, soc_after, usable_kwh
from controller.planning.envelope import step_back
from controller.planning.moves import end_cost, slot_moves, stored_kwh
from controller.planning.problem import Curve, Problem
from controller.planning.terms import Peak

# Prices this close, relative to their size, count as equal, and the calmer move is taken...
_NEAR_EQUAL = 2e-3
# ...until that has cost this share of the saving.
_CALM_BUDGET = 4e-4


class Path(NamedTuple):
    soc: Array  # at each planned slot's end
    end_cost: Curve  # by the SOC left after the last
    cost: float  # with the price on the peak and the end cost


def best_path(problem: Problem, peak: Peak) -> Path:
    site, outlook, count = problem.site, problem.outlook, problem.slots_seen
    balance, hours = problem.balance.at(slice(count)), outlook.hours[:count]
    hours = hours if outlook.resting is None else hours * ~outlook.resting[:count]
    moves = slot_moves(site, balance, problem.terms_with(peak).at(slice(count)), hours)
    distinct = np.diff(moves.gain_kwh, axis=0, prepend=-np.inf) > 1e-9
    slots = [Curve(x[keep], y[keep]) for x, y, keep in zip(moves.gain_kwh.T, moves.cost.T, distinct.T, strict=True)]
    low, high = problem.window_kwh
    tolerance = 1e-7 * problem.price_scale * min(high - low, float(np.ptp(moves.gain_kwh)) + 1e-6)
    values = [end_cost(problem)]
    for slot in reversed(slots):
        values.append(step_back(values[-1], slot, tolerance))
    values.reverse()
    planned = outlook.planned
    soc, cost = _follow(problem, slots[:planned], values[: planned + 1])
    return Path(soc, Curve(values[planned].x / usable_kwh(site.battery), values[planned].y), cost)


def _follow(problem: Problem, slots: list[Curve], values: list[Curve]) -> tuple[Array, float]:
    """Walk forwards from the true SOC, taking the best move in each slot."""
    site, outlook, count = problem.site, problem.outlook, len(slots)
    battery, (low, high), full_kwh = site.battery, problem.window_kwh, usable_kwh(site.battery)
    hours, net_kw = outlook.hours[:count], problem.balance.at(slice(count)).net_kw
    import_kw, export_kw = np.minimum(problem.site_limits, problem.operator_limits)[:, :count]
    self_use, most, least = (
        stored_kwh(site, kw, hours).tolist()
        for kw in (net_kw, np.minimum(net_kw - import_kw, 0.0), np.maximum(net_kw + export_kw, 0.0))
    )
    energy = problem.soc * full_kwh
    idle_cost = sum(float(slot(0.0)) for slot in slots) + float(values[-1](energy) if problem.end_soc is None else 0)
    budget = _CALM_BUDGET * max(idle_cost - float(values[0](energy)), 0.0)
    near_equal, noise = _NEAR_EQUAL * problem.price_scale, 1e-9 * problem.price_scale
    path, cost = np.empty(count), 0.0
    for index, (slot, value) in enumerate(zip(slots, values[1:], strict=True)):
        # Outside its window the battery comes back as fast as the grid limits allow.
        down = max(slot.x[0], min(low - energy, most[index], slot.x[-1]))
        up = min(slot.x[-1], max(high - energy, least[index], slot.x[0]))
        gains = clip(np.concatenate([[self_use[index], 0.0], slot.x, value.x - energy]), down, up)
        costs = slot(gains)
        totals = costs + value(energy + gains)
        best = int((totals + noise * np.abs(gains)).argmin())
        for calmer in (0, 1):
            regret = totals[calmer] - totals[best]
            if regret <= min(near_equal * abs(gains[calmer] - gains[best]), budget + noise):
                best, budget = calmer, max(budget - regret, 0.0)
                break
        cost += costs[best]
        energy = (
            _energy_after(problem, energy, gains[best]) if battery.chemistry == "lead-acid" else energy + gains[best]
        )
        path[index] = energy / full_kwh
    return path, float(cost + values[-1](energy))


def _energy_after(problem: Problem, energy_kwh: float, gain_kwh: float) -> float:
    """Where a move planned with constant efficiencies really ends, for the same AC energy."""
    battery, (low, high) = problem.site.battery, problem.window_kwh
    charge, discharge = efficiencies(battery)
    planned_kwh = energy_kwh + gain_kwh
    if not low + 1e-9 < planned_kwh < high - 1e-9:
        return planned_kwh
    ac_kwh = -max(gain_kwh / charge, gain_kwh * discharge)
    soc = float(soc_after(battery, energy_kwh / usable_kwh(battery), ac_kwh, 1.0))
    return min(max(soc * usable_kwh(battery), low), high)
