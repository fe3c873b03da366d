"""The schedule for an uncertain forecast, by stochastic dynamic programming.

The backward pass finds what one more stored kWh is worth, by SOC and by state of the wind. Each
level of the schedule is where that worth meets a tier's price.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from controller.forecast import lattice
from controller.model import ageing
from controller.model.arrays import Array
from controller.model.battery import efficiencies, soc_after, usable_kwh
from controller.planning.certain import end_cost
from controller.planning.moves import Moves, flow_cost_per_h, slot_moves
from controller.planning.problem import Curve, Peak, Problem
from controller.planning.schedule import Schedule, Tiers, band_power_kw, make_tiers, rooms_kw, untangled, wanted_kw

CELLS = 48
_BIG = 1e30
# Ties go to the wind and load measured now: trading must win by this share of the price.
_MARGIN = 0.005


def best_schedule(problem: Problem, peak: Peak) -> tuple[Schedule, Curve]:
    """The schedule, and the cost of the SOC that it leaves."""
    site, outlook, count = problem.site, problem.outlook, problem.outlook.planned
    worth = _worth_per_kwh(problem, peak)
    buy, sell = outlook.buy[:count], outlook.sell[:count]
    tiers = make_tiers(site, buy, sell, peak)
    cell_edges = np.linspace(*problem.window_kwh, CELLS + 1)
    socs = cell_edges / usable_kwh(site.battery)
    to_come = np.zeros((count, CELLS + 1))
    to_come[:, 1:] = -np.cumsum(outlook.state_weights @ worth, axis=1) * (cell_edges[1] - cell_edges[0])
    pay, earn = _thresholds(problem, tiers)
    levels = _levels(problem, tiers, worth, socs, pay, earn)
    edges_s, wind_kw = outlook.edges_s[: count + 1], outlook.wind_kw[:count]
    schedule = Schedule(edges_s, buy, sell, peak, tiers, wind_kw, *levels, site.battery.max_discharge_kw)
    if pay.min() < 0 or (sell > buy).any():
        schedule = _settle_fights(problem, schedule, [Curve(socs, row) for row in to_come])
    return schedule, Curve(socs, to_come[-1])


def _worth_per_kwh(problem: Problem, peak: Peak) -> Array:
    """At the end of each planned slot, for each state of the wind in it and each cell of SOC.

    With segment j of a slot's convex cost starting at x_j with slope s_j, the worth one slot
    earlier is max over j of min(s_j, worth(e + x_j)): no search over moves is needed.
    """
    site, outlook = problem.site, problem.outlook
    count = len(outlook.buy) if problem.end_soc is None else outlook.planned
    states, loads = outlook.wind_kw.shape[1], outlook.load_kw.shape[1]
    buy, sell, hours = (x[:count, None, None] for x in (outlook.buy, outlook.sell, outlook.hours))
    moves = slot_moves(site, outlook.wind_kw[:count, :, None], outlook.load_kw[:count, None], buy, sell, hours, peak)
    low, high = problem.window_kwh
    cell_edges = np.linspace(low, high, CELLS + 1)
    cell_kwh = cell_edges[1] - cell_edges[0]
    # Moves are rounded to whole cells, up or down in proportion, so that small ones still count.
    turn = outlook.edges_s[1 : count + 1, None, None] // 60 * 0.7548776662 + np.arange(states)[:, None] * 0.6180339887
    dither = (turn + np.arange(loads) / loads) % 1
    shifts = np.clip(np.floor(moves.gain_kwh / cell_kwh + dither), -CELLS, CELLS).astype(np.int16) + CELLS
    starts = (shifts + 3 * CELLS * np.arange(states)[:, None]).swapaxes(0, 1)
    slopes = _convex_slopes(moves).swapaxes(0, 1)[..., None]
    mixing = np.repeat(lattice.transitions(states, outlook.persistence[:count]), loads, axis=2) / loads
    mixing = mixing.astype(np.float32)

    padded = np.full((states, 3 * CELLS), _BIG, dtype=np.float32)
    padded[:, 2 * CELLS :] = -_BIG
    inside, windows = padded[:, CELLS : 2 * CELLS], sliding_window_view(padded.ravel(), CELLS)
    inside[:] = -np.diff(end_cost(problem, peak)(cell_edges)) / cell_kwh
    worth = np.empty((outlook.planned, states, CELLS))
    for slot in range(count - 1, 0, -1):
        if slot < outlook.planned:
            worth[slot] = inside
        options = np.minimum(windows[starts[slot]], slopes[slot])
        inside[:] = mixing[slot] @ np.maximum.reduce(options).reshape(-1, CELLS)
    worth[0] = inside
    return worth


def _convex_slopes(moves: Moves) -> NDArray[np.float32]:
    """The slope after each kink, of the cost's convex hull: as if a slot could be shared out."""
    gain, cost = moves.gain_kwh, moves.cost
    slopes = np.full(gain.shape, _BIG, dtype=np.float32)
    widths = (gain[1:] - gain[:-1]).astype(np.float32)
    slopes[:-1] = np.where(widths > 1e-9, (cost[1:] - cost[:-1]) / np.maximum(widths, 1e-9), -_BIG)
    bent = ((slopes[:-1] < np.maximum.accumulate(slopes[:-1]) - 1e-5) & (widths > 1e-9)).any(axis=0)
    if bent.any():
        x, y = gain[:, bent], cost[:, bent]
        run = x[None] - x[:, None]
        chords = np.where(run > 1e-9, (y[None] - y[:, None]) / np.maximum(run, 1e-9), _BIG)
        # Segment j's slope is the largest, over starts up to j, of the least chord to an end after j.
        least = np.minimum.accumulate(chords[:, ::-1], axis=1)[:, ::-1]
        hull = np.array([least[: j + 1, j + 1].max(axis=0) for j in range(len(x) - 1)])
        slopes[:-1, bent] = np.where(widths[:, bent] > 1e-9, hull, -_BIG)
    return slopes


def _thresholds(problem: Problem, tiers: Tiers) -> tuple[Array, Array]:
    """For each slot and tier, what a stored kWh costs to add, and what it earns when drawn."""
    battery, margin = problem.site.battery, np.where(tiers.importing, _MARGIN, -_MARGIN) * problem.price_scale
    charge, discharge = efficiencies(battery)
    return tiers.price / charge + margin, tiers.price * discharge - ageing.wear_per_kwh(battery) + margin


def _levels(problem: Problem, tiers: Tiers, worth: Array, socs: Array, pay: Array, earn: Array) -> tuple[Array, Array]:
    outlook = problem.outlook
    wind_kw = outlook.wind_kw[: outlook.planned]
    # At standstill and at rated power several states look the same, and must share their levels.
    alike = (wind_kw[:, :, None] == wind_kw[:, None]) * outlook.state_weights
    worth = ((alike / alike.sum(axis=2, keepdims=True)) @ worth).astype(np.float32)[:, None]
    charge_to, discharge_to = (
        socs[(worth > price.astype(np.float32)[..., None, None]).sum(axis=3, dtype=np.uint8)] for price in (pay, earn)
    )
    # Outside its window the battery is brought back, but not at the price of passing a grid limit.
    charge_to[tiers.among("peak", "over_import")[:, None] & (charge_to == socs[0])] = 0.0
    discharge_to[tiers.among("over_export", "curtailed")[:, None] & (discharge_to == socs[-1])] = 1.0
    return charge_to, discharge_to


def _settle_fights(problem: Problem, schedule: Schedule, to_come: list[Curve]) -> Schedule:
    """Where both buying and selling pay, commit each slot to the better one."""
    lowered, raised = untangled(schedule.tiers, schedule.charge_to, schedule.discharge_to)
    fights = np.flatnonzero((lowered < schedule.charge_to).any(axis=(1, 2)))
    if len(fights) == 0:
        return schedule
    site, outlook, slots = problem.site, problem.outlook, slice(0, fights[-1] + 1)
    wind_kw = outlook.wind_at(lattice.normal_edges(6))[slots]
    load_kw = outlook.load_kw[slots].mean(axis=1, keepdims=True)
    charge_room, discharge_room = rooms_kw(site.battery, schedule.tiers, slots, wind_kw, load_kw)
    options = replace(schedule, charge_to=lowered), replace(schedule, discharge_to=raised)
    charge_to, discharge_to = np.stack([option.levels_in(wind_kw, slots) for option in options], axis=3)
    wear = ageing.wear_per_kwh(site.battery) * usable_kwh(site.battery)
    soc, charges = np.full(wind_kw.shape[1], problem.soc), np.zeros((len(lowered), 1, 1), dtype=bool)
    for slot, hours in enumerate(outlook.hours[slots]):
        levels, rooms = (
            (charge_to[slot], discharge_to[slot]),
            (charge_room[slot, :, None], discharge_room[slot, :, None]),
        )
        power_kw = band_power_kw(*wanted_kw(site.battery, soc, levels, rooms, (hours, hours)))
        after, choice = soc_after(site.battery, soc, power_kw, hours), 0
        if (after[0] != after[1]).any():
            residual_kw, prices = load_kw[slot] - wind_kw[slot] - power_kw, (schedule.buy[slot], schedule.sell[slot])
            flow = flow_cost_per_h(site, residual_kw, wind_kw[slot], *prices, schedule.peak)
            choice = int((hours * flow + wear * np.maximum(soc - after, 0) + to_come[slot](after)).sum(axis=1).argmin())
        soc, charges[slot] = after[choice], choice
    return replace(
        schedule,
        charge_to=np.where(charges, schedule.charge_to, lowered),
        discharge_to=np.where(charges, raised, schedule.discharge_to),
    )
