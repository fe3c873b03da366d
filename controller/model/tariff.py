"""Prices, fees and the standing charge of a flat or time-of-use tariff."""

import datetime as dt

import numpy as np

from controller.config.tariff import Tariff
from controller.model.arrays import Array
from controller.model.hours import by_period, cut_s, grain_s, span_s

_PRICES, _FEES = ("buy", "sell"), ("buy_fee", "sell_fee")


def _values_at(tariff: Tariff, zone: dt.tzinfo, times_s: Array, keys: tuple[str, str]) -> tuple[Array, Array]:
    buy, sell = by_period(tariff, zone, times_s, tariff.periods, {key: getattr(tariff, key) for key in keys})
    return buy, sell


def _slot_means(tariff: Tariff, zone: dt.tzinfo, edges_s: Array, keys: tuple[str, str]) -> tuple[Array, Array]:
    if all(getattr(period, key) is None for period in tariff.periods for key in keys):
        buy, sell = (np.full(len(edges_s) - 1, getattr(tariff, key)) for key in keys)
        return buy, sell
    cuts = cut_s(edges_s, grain_s(tariff.periods))
    first, share = np.searchsorted(cuts, edges_s[:-1]), np.diff(cuts)
    buy, sell = (
        np.round(np.add.reduceat(values * share, first) / np.diff(edges_s), 12)
        for values in _values_at(tariff, zone, cuts[:-1], keys)
    )
    return buy, sell


def prices_at(tariff: Tariff, zone: dt.tzinfo, times_s: Array) -> tuple[Array, Array]:
    """Buy and sell price at each instant. A later period overrides an earlier one."""
    return _values_at(tariff, zone, times_s, _PRICES)


def slot_prices(tariff: Tariff, zone: dt.tzinfo, edges_s: Array) -> tuple[Array, Array]:
    """Mean prices between each pair of edges, since a period may change within a slot."""
    return _slot_means(tariff, zone, edges_s, _PRICES)


def slot_fees(tariff: Tariff, zone: dt.tzinfo, edges_s: Array) -> tuple[Array, Array]:
    """Mean `buy_fee` and `sell_fee` between each pair of edges. Both are added to published prices."""
    return _slot_means(tariff, zone, edges_s, _FEES)


def standing_charge(tariff: Tariff, zone: dt.tzinfo, start_s: float, end_s: float) -> float:
    """Each local day's and month's charge, spread evenly over it."""
    total = 0.0
    for per, charge in (("day", tariff.standing_charge_per_day), ("month", tariff.standing_charge_per_month)):
        time_s = start_s
        while charge and time_s < end_s:
            first_s, last_s = span_s(zone, per, time_s)
            total += charge * (min(last_s, end_s) - time_s) / (last_s - first_s)
            time_s = max(last_s, time_s + 1.0)  # a clock set back over midnight must not stall this
    return total
