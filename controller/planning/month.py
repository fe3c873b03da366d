"""Plays many policies through many scenarios of the coming weeks, an hour at a time.

The battery reacts as the real one does: it follows the band's levels for that hour of the day, within the policy.
Arrays in the loop are scenarios x candidates, and energies count from the battery's floor.
"""

from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.forecast.scenarios import LATELY_H
from controller.model import ageing, grid
from controller.model.arrays import Array, Mask, Values
from controller.model.battery import efficiencies, usable_kwh
from controller.model.limits import SlotLimits
from controller.planning.peak_shaving import PeakShavingPolicy

# The first days of the next month count for this much, so that this one does not end with an empty battery.
_NEXT_MONTH_SHARE = 0.15
_DAY_H = 24


class Weeks(NamedTuple):
    net_kw: Array  # hours x scenarios
    counts: Mask  # hours in which import counts towards the peak
    limits: SlotLimits  # the site's own, by hour
    month_ends: int  # the first hour of the next month
    # By hour of the day, counted from now:
    buy: Array
    sell: Array
    levels_kwh: Array  # 24 x (buy to, store to, cover to, sell to)
    # Where things stand now:
    stored_kwh: float
    peak_kw: float
    usual_kw: float
    lately_kw: float


def costs(site: Site, weeks: Weeks, policy: PeakShavingPolicy) -> Array:
    """Energy, penalty, wear and demand charge, less what is left in the battery: scenarios x candidates."""
    battery, (into, out_of), rate = site.battery, efficiencies(site.battery), site.tariff.demand_charge_per_kw
    room_kwh = (battery.soc_max - battery.soc_floor) * usable_kwh(battery)
    shape = weeks.net_kw.shape[1], np.size(policy.cover_h)
    stored, peak, total = np.full(shape, weeks.stored_kwh), np.full(shape, weeks.peak_kw), np.zeros(shape)
    lately, day_stored, day_grid = np.full((shape[0], 1), weeks.lately_kw), [stored], []
    reserve: Values = 0.0
    for hour, net in enumerate(weeks.net_kw[:, :, None]):
        buy_to, store_to, cover_to, sell_to = weeks.levels_kwh[hour % _DAY_H].tolist()
        limit_kw = weeks.limits.import_kw.item(hour)
        hold: Values = limit_kw
        if hour == weeks.month_ends:
            total, peak, rate = total + rate * peak, np.zeros(shape), rate * _NEXT_MONTH_SHARE
        if rate:
            held = np.minimum(policy.hold_kw(peak, stored, weeks.usual_kw, lately), limit_kw)
            reserve = policy.reserve_kwh(held, room_kwh, weeks.usual_kw, lately)
            hold = held if weeks.counts[hour] else limit_kw
        charge = np.maximum(
            np.minimum((np.maximum(buy_to, reserve) - stored) / into, hold - net),
            np.minimum((np.maximum(store_to, reserve) - stored) / into, -net),
        )
        discharge = np.maximum(
            np.minimum((stored - np.maximum(cover_to, reserve)) * out_of, net),
            np.minimum(stored * (out_of / np.maximum(policy.spread_h, 1.0)), net - hold),
        )
        if sell_to < room_kwh and battery.export_to_grid:
            discharge = np.maximum(discharge, (stored - np.maximum(sell_to, reserve)) * out_of)
        charge = np.minimum(
            charge, battery.max_charge_kw if battery.charge_from_grid else -net.clip(-battery.max_charge_kw)
        )
        charge = np.maximum(charge, 0.0)
        discharge = np.minimum(np.maximum(discharge, 0.0), battery.max_discharge_kw) * (charge == 0)
        stored, bought = stored + charge * into - discharge / out_of, net + charge - discharge
        if weeks.counts[hour]:
            peak = np.maximum(peak, bought)
        lately = lately + (net - lately) / LATELY_H
        day_stored.append(stored)
        day_grid.append(bought)
        if len(day_grid) == _DAY_H or hour == len(weeks.net_kw) - 1:
            limits = weeks.limits.at(np.s_[hour + 1 - len(day_grid) : hour + 1, None, None])
            total = total + _day_cost(site, weeks, limits, np.array(day_stored), np.array(day_grid))
            day_stored, day_grid = [stored], []
    return np.asarray(total + rate * peak - stored * out_of * float(np.mean(weeks.buy + weeks.sell)) / 2)


def _day_cost(site: Site, weeks: Weeks, limits: SlotLimits, stored_kwh: Array, grid_kw: Array) -> Array:
    """Arrays are hours x scenarios x candidates. A surplus that would cost money is taken to be curtailed."""
    battery, hours = site.battery, len(grid_kw)
    buy, sell = weeks.buy[:hours, None, None], weeks.sell[:hours, None, None]
    if site.curtailable:
        grid_kw, sell = np.maximum(grid_kw, -limits.export_kw), np.maximum(sell, 0.0)
    cost = grid.cost_per_h(grid_kw, buy, sell, grid.limit_steps(site, limits, buy, sell)).sum(axis=0)
    if per_fade := ageing.cost_per_fade(battery):
        soc = battery.soc_floor + stored_kwh / usable_kwh(battery)
        cost = cost + per_fade * ageing.fade(battery, soc[:-1], soc[1:], 1.0).sum(axis=0)
    return np.asarray(cost)
