"""The tariff in a linear programme. Each block states what `model.cost.bill` charges for the same flows."""

from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.model.arrays import Array, Index
from controller.model.calendar import HOUR_S
from controller.model.demand import counted_at, demand_window_s
from controller.model.hours import Calendar, cut_s, grain_s, windows_s
from controller.model.tariff import standing_charge
from controller.model.tiers import Allowance, allowances
from controller.planning.linear_programme import Sum
from controller.series import SiteData
from sim.backtest.programme import Programme


class _Pieces(NamedTuple):
    """Where the data's rows and the meter's steps overlap: one value for each overlap."""

    row: Index
    step: Index
    hours: Array


def couples_rows(site: Site) -> bool:
    """Whether a row's cost depends on the flows in others."""
    return bool(site.tariff.demand_charge_per_kw or site.tariff.netting_minutes or site.tariff.tiers)


def add_charges(programme: Programme, site: Site, data: SiteData, bought: Index, sold: Index) -> None:
    """`bought` and `sold` are each row's import and export in kW."""
    programme.constant += standing_charge(site.tariff, site.zone, float(data.edges_s[0]), float(data.edges_s[-1]))
    if site.tariff.demand_charge_per_kw:
        _add_demand(programme, site, data.edges_s, bought)
    _add_energy(programme, site, data, bought, sold)


def _pieces(edges_s: Array, steps_s: Array) -> _Pieces:
    cuts_s = np.union1d(edges_s, steps_s)
    row, step = (np.searchsorted(each, cuts_s[:-1], side="right") - 1 for each in (edges_s, steps_s))
    return _Pieces(row, step, np.diff(cuts_s) / HOUR_S)


def _add_energy(programme: Programme, site: Site, data: SiteData, bought: Index, sold: Index) -> None:
    """Each of the meter's steps is settled as one amount, at its mean price."""
    tariff, steps_s = site.tariff, data.edges_s
    if tariff.netting_minutes:
        steps_s = windows_s(site.zone, data.edges_s, 60.0 * tariff.netting_minutes)
    elif tariff.tiers:
        steps_s = cut_s(data.edges_s, grain_s(tariff.tiers))
    pieces, hours = _pieces(data.edges_s, steps_s), np.diff(steps_s) / HOUR_S
    count, share = len(hours), pieces.hours / hours[pieces.step]

    def mean(by_row: Array) -> Array:
        return np.asarray(np.bincount(pieces.step, share * by_row[pieces.row], count), dtype=float)

    if len(pieces.row) == count:  # no step spans two rows, so there is nothing to net
        taken, given = bought[pieces.row], sold[pieces.row]
    else:
        taken, given = (programme.variables(count, high=mean(programme.high[flow])) for flow in (bought, sold))
        rows = Sum(bought[pieces.row], -share, pieces.step), Sum(sold[pieces.row], share, pieces.step)
        programme.require(count, Sum(taken), Sum(given, -1.0), *rows, low=0.0, high=0.0)
        programme.either(taken, given)
    buy, sell = mean(data.buy), mean(data.sell)
    np.add.at(programme.cost, taken, hours * buy)
    np.add.at(programme.cost, given, -hours * sell)
    for allowance in allowances(site, steps_s, buy, sell):
        _add_tier(programme, allowance, (taken if allowance.side > 0 else given)[allowance.slots], hours)


def _add_tier(programme: Programme, allowance: Allowance, flow: Index, step_hours: Array) -> None:
    """left' = left - kWh + beyond, over each stretch with one extra price. Nothing is beyond while any is left."""
    hours, extra = step_hours[allowance.slots], allowance.extra[allowance.slots]
    starts = np.append(True, np.abs(np.diff(extra)) > 1e-12)
    stretch, count = np.cumsum(starts) - 1, int(starts.sum())
    most_kwh = np.asarray(np.bincount(stretch, hours * programme.high[flow]), dtype=float)
    beyond = programme.variables(count, high=most_kwh, cost=extra[starts])
    left = programme.variables(count + 1, high=allowance.left_kwh)
    programme.low[left[0]] = allowance.left_kwh
    counted = Sum(flow, hours, stretch)
    programme.require(count, Sum(left[1:]), Sum(left[:-1], -1.0), counted, Sum(beyond, -1.0), low=0.0, high=0.0)
    programme.require(count, counted, Sum(beyond, -1.0), low=0.0)
    programme.either(beyond, left[1:])


def _add_demand(programme: Programme, site: Site, edges_s: Array, bought: Index) -> None:
    """The mean of a month's n highest daily peaks is the least of level + sum(max(peak - level, 0)) / n."""
    rate, days, window_s = site.tariff.demand_charge_per_kw, site.tariff.demand_days, demand_window_s(site)
    steps_s = windows_s(site.zone, edges_s, window_s)
    pieces, calendar = _pieces(edges_s, steps_s), Calendar(site.tariff, site.zone, steps_s[:-1])
    month, day = (np.unique(each, return_inverse=True)[1] for each in (calendar.month, calendar.day))
    level = programme.variables(month.max() + 1, cost=rate)
    above = programme.variables(day.max() + 1, high=np.inf if days > 1 else 0.0, cost=rate / days)
    share = pieces.hours * HOUR_S / window_s * counted_at(site, steps_s[:-1])[pieces.step]
    mean = Sum(bought[pieces.row], share, pieces.step)
    programme.require(len(month), mean, Sum(level[month], -1.0), Sum(above[day], -1.0), high=0.0)
