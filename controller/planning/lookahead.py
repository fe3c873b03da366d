"""The best power now, by trying each against the cost-to-go. It rests where running would lose money."""

from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.config.plant import Battery
from controller.model import ageing, taper
from controller.model.arrays import clip
from controller.model.balance import Balance, battery_range_kw, residual_kw
from controller.model.battery import power_to_reach_kw, soc_after, usable_kwh
from controller.planning.schedule import PriceSegments, Schedule

_SHARES = np.linspace(0.0, 1.0, 41)[1:]
_FAR_KW = 1e7  # for an edge that is infinitely far
_TIE = 1e-9
_FOLLOWING = 1e-3  # of the price: a surplus in hand is better than one that is forecast, and so is a load


class Moment(NamedTuple):
    """What holds just now. The battery and its SOC limits may differ from the site file's."""

    slot: int
    battery: Battery  # with its present SOH
    soc: float
    soc_floor: float
    soc_ceiling: float
    balance: Balance  # of scalars
    supply_kw: float  # which says what state the weather is in
    hours: float
    most_out_kw: float = np.inf
    running_credit_kw: float = 0.0  # how much of its idle loss a running inverter is forgiven, against hunting


def best_power_kw(site: Site, schedule: Schedule, segments: PriceSegments, now: Moment) -> float:
    """`segments` are the one slot's."""
    battery, balance, (socs, cost_to_go) = now.battery, now.balance, schedule.cost_to_go_in(now.slot, now.supply_kw)
    lowest, highest = min(now.soc_floor, now.soc), max(now.soc_ceiling, now.soc)
    if taper.tapers(battery):
        lowest = max(lowest, float(taper.furthest_soc(battery, now.soc, now.hours, charging=False)))
        highest = min(highest, float(taper.furthest_soc(battery, now.soc, now.hours, charging=True)))
    to_ends_kw = power_to_reach_kw(battery, now.soc, np.array([highest, lowest, *socs[[1, 2, -2]]]), now.hours)
    low_kw, high_kw = battery_range_kw(site, balance, battery)
    low_kw, high_kw = min(max(to_ends_kw[0], low_kw), 0.0), max(min(to_ends_kw[1], high_kw, now.most_out_kw), 0.0)
    lower_kw = clip(segments.lower_kw[0] - segments.lower_sheds[0] * balance.sheddable_kw, -_FAR_KW, _FAR_KW)
    upper_kw = clip(segments.upper_kw[0] - segments.upper_sheds[0] * balance.sheddable_kw, -_FAR_KW, _FAR_KW)
    # Rest comes first and following next, so that they win ties.
    tried = [
        np.zeros(1),
        balance.net_kw - upper_kw,
        balance.net_kw - lower_kw,
        to_ends_kw,
        _SHARES * low_kw,
        _SHARES * high_kw,
    ]
    power_kw = clip(np.concatenate(tried), low_kw, high_kw)
    grid_kw = residual_kw(site, balance, power_kw) + (battery.standby_kw + now.running_credit_kw) * (power_kw == 0)
    flow = clip(np.asarray(grid_kw)[:, None], lower_kw, upper_kw)
    after = soc_after(battery, now.soc, power_kw, now.hours)
    wear = ageing.wear_per_kwh(battery) * usable_kwh(battery) * np.maximum(now.soc - after, 0.0)
    totals = now.hours * (flow - flow[0]) @ segments.price[0] + wear + np.interp(after, socs, cost_to_go)
    totals += now.hours * _FOLLOWING * abs(schedule.buy[now.slot]) * np.abs(grid_kw)
    return float(power_kw[np.argmax(totals <= totals.min() + _TIE * now.hours)])
