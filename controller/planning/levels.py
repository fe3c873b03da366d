"""The schedule for an uncertain forecast: each level is where stored energy's marginal value meets a price."""

from dataclasses import replace

import numpy as np

from controller.forecast import lattice
from controller.model import ageing
from controller.model.arrays import Array
from controller.model.balance import balance_of
from controller.model.battery import efficiencies, soc_after, usable_kwh
from controller.planning import discretised_dp
from controller.planning.moves import flow_cost_per_h
from controller.planning.problem import Curve, Problem
from controller.planning.schedule import (
    PriceSegments,
    Schedule,
    band_power_kw,
    price_segments,
    rooms_kw,
    untangled,
    wanted_kw,
)
from controller.planning.terms import Peak
from controller.planning.value_function import CELLS, marginal_values

# Ties go to the supply and load measured now: trading must win by this share of the price.
_MARGIN = 0.005
_RETURN = 2.0  # times the dearest price
_NARROWEST = 1e-4  # of SOC
_PATHS = 5  # equally likely strengths of supply, over which a fight is settled


def best_schedule(problem: Problem, peak: Peak) -> tuple[Schedule, Curve]:
    """The schedule, and the cost of the SOC that it leaves."""
    site, outlook, count = problem.site, problem.outlook, problem.outlook.planned
    if discretised_dp.is_needed(problem):
        return discretised_schedule(problem, peak)[:2]
    marginal_value = marginal_values(problem, peak)
    buy, sell = outlook.buy[:count], outlook.sell[:count]
    segments = price_segments(site, problem.terms_with(peak).at(slice(count)))
    cell_edges = np.linspace(*problem.window_kwh, CELLS + 1)
    socs = cell_edges / usable_kwh(site.battery)
    cost_to_go = np.zeros((count, CELLS + 1))
    cost_to_go[:, 1:] = -np.cumsum(outlook.state_weights @ marginal_value, axis=1) * (cell_edges[1] - cell_edges[0])
    pay, earn = _thresholds(problem, segments)
    levels = _levels(problem, segments, marginal_value, socs, pay, earn)
    edges_s, supply_kw = outlook.edges_s[: count + 1], outlook.supply_kw[:count]
    schedule = Schedule(edges_s, buy, sell, peak, segments, supply_kw, *levels, site.battery.max_discharge_kw)
    if pay.min() < 0 or (segments.price[:, 0] > segments.price[:, 1]).any():
        schedule = _settle_fights(problem, schedule, [Curve(socs, row) for row in cost_to_go])
    return schedule, Curve(socs, cost_to_go[-1])


def discretised_schedule(problem: Problem, peak: Peak) -> tuple[Schedule, Curve, float]:
    """A schedule that carries its cost-to-go; the cost of the SOC that it leaves; and its own cost from now."""
    site, outlook, count = problem.site, problem.outlook, problem.outlook.planned
    socs, cost_to_go, now = discretised_dp.solve(problem, peak)
    if cost_to_go.shape[1] > 1:
        cost_to_go = _shared_where_alike(problem, cost_to_go)
    segments, full_kwh = price_segments(site, problem.terms_with(peak).at(slice(count))), usable_kwh(site.battery)
    # The levels only show owners, and the month's scenarios, about what it will do.
    shown = np.s_[:: max((len(socs) - 1) // CELLS, 1)]
    marginal_value = -np.diff(cost_to_go[..., shown], axis=2) / (np.diff(socs[shown]) * full_kwh)
    levels = _levels(problem, segments, marginal_value, socs[shown], *_thresholds(problem, segments))
    # Outside its window the battery is brought back, at any price but a penalty.
    steep = _RETURN * (float(np.abs(outlook.buy).max()) + problem.price_scale) * full_kwh
    # An edge at soc_min parts the reserve from what lies below it.
    below = np.array([1.0, max(socs[0] - site.battery.soc_min, _NARROWEST)])
    wider = np.concatenate([cost_to_go[..., :1] + steep * below, cost_to_go, cost_to_go[..., -1:] + steep], axis=2)
    slots = (
        outlook.edges_s[: count + 1],
        outlook.buy[:count],
        outlook.sell[:count],
        peak,
        segments,
        outlook.supply_kw[:count],
    )
    schedule = Schedule(
        *slots, *levels, site.battery.max_discharge_kw, 0.0, np.r_[socs[0] - below, socs, socs[-1] + 1], wider
    )
    return schedule, Curve(socs, outlook.state_weights @ cost_to_go[-1]), float(np.interp(problem.soc, socs, now))


def _shared_where_alike(problem: Problem, by_state: Array) -> Array:
    """At standstill and at rated power several states look the same, so each gets their mean."""
    supply_kw = problem.outlook.supply_kw[: problem.outlook.planned]
    alike = (supply_kw[:, :, None] == supply_kw[:, None]) * problem.outlook.state_weights  # slots x states x states
    return np.asarray((alike / alike.sum(axis=2, keepdims=True)) @ by_state)


def _thresholds(problem: Problem, segments: PriceSegments) -> tuple[Array, Array]:
    """For each slot and segment, what a stored kWh costs to add, and what it earns when drawn."""
    battery, margin = problem.site.battery, np.where(segments.importing, _MARGIN, -_MARGIN) * problem.price_scale
    charge, discharge = efficiencies(battery)
    return segments.price / charge + margin, segments.price * discharge - ageing.wear_per_kwh(battery) + margin


def _levels(
    problem: Problem, segments: PriceSegments, marginal_value: Array, socs: Array, pay: Array, earn: Array
) -> tuple[Array, Array]:
    """Charge and discharge levels, slots x segments x states: up to which a kWh is worth more than the price."""
    single = _shared_where_alike(problem, marginal_value).astype(np.float32)[:, None]
    charge_to, discharge_to = (
        socs[(single > price.astype(np.float32)[..., None, None]).sum(axis=3, dtype=np.uint8)] for price in (pay, earn)
    )
    # Outside its window the battery is brought back, but not at the price of passing a grid limit.
    charge_to[(segments.defending & segments.importing)[:, None] & (charge_to == socs[0])] = 0.0
    discharge_to[
        (segments.defending & ~segments.importing | segments.among("curtailed"))[:, None] & (discharge_to == socs[-1])
    ] = 1.0
    return charge_to, discharge_to


def _settle_fights(problem: Problem, schedule: Schedule, cost_to_go: list[Curve]) -> Schedule:
    """Where both buying and selling pay, commit each slot to the better one."""
    lowered, raised = untangled(schedule.tiers, schedule.charge_to, schedule.discharge_to)
    fights = np.flatnonzero((lowered < schedule.charge_to).any(axis=(1, 2)))
    if len(fights) == 0:
        return schedule
    site, outlook, slots = problem.site, problem.outlook, slice(0, fights[-1] + 1)
    sources_kw = {name: kw[slots] for name, kw in outlook.sources_at(lattice.normal_edges(_PATHS + 1)).items()}
    supply_kw = np.asarray(sum(sources_kw.values()))
    balance = balance_of(site, sources_kw, outlook.load_kw[slots].mean(axis=1, keepdims=True))
    charge_room, discharge_room = rooms_kw(site, site.battery, schedule.tiers, slots, balance)
    # Both options go through each slot side by side: levels are slots x segments x options x paths.
    options = replace(schedule, charge_to=lowered), replace(schedule, discharge_to=raised)
    charge_to, discharge_to = np.stack([option.levels_in(supply_kw, slots) for option in options], axis=3)
    terms = problem.terms_with(schedule.peak)
    wear = ageing.wear_per_kwh(site.battery) * usable_kwh(site.battery)
    soc, charges = np.full(_PATHS, problem.soc), np.zeros((len(lowered), 1, 1), dtype=bool)
    for slot, hours in enumerate(outlook.hours[slots]):
        levels, rooms = (
            (charge_to[slot], discharge_to[slot]),
            (charge_room[slot, :, None], discharge_room[slot, :, None]),
        )
        power_kw = band_power_kw(*wanted_kw(site.battery, soc, levels, rooms, (hours, hours)))
        after, choice = soc_after(site.battery, soc, power_kw, hours), 0
        if (after[0] != after[1]).any():
            flow = flow_cost_per_h(site, balance.at(slot), power_kw, terms.at(slot))
            choice = int(
                (hours * flow + wear * np.maximum(soc - after, 0) + cost_to_go[slot](after)).sum(axis=1).argmin()
            )
        soc, charges[slot] = after[choice], choice
    return replace(
        schedule,
        charge_to=np.where(charges, schedule.charge_to, lowered),
        discharge_to=np.where(charges, raised, schedule.discharge_to),
    )
