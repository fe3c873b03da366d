"""Prices from a flat or time-of-use tariff."""

import datetime as dt

import numpy as np

from controller.config.tariff import Tariff
from controller.model.arrays import Array
from controller.model.calendar import local_time


def prices_at(tariff: Tariff, zone: dt.tzinfo, times_s: Array) -> tuple[Array, Array]:
    """Buy and sell price at each instant.

    A later period overrides an earlier one. Days and months are those of the instant itself,
    also in a period that crosses midnight.
    """
    buy, sell = np.full(times_s.shape, tariff.buy), np.full(times_s.shape, tariff.sell)
    if not tariff.periods:
        return buy, sell
    minute, weekday, month = local_time(zone, times_s)
    for period in tariff.periods:
        started, unfinished = minute >= period.start, minute < period.end
        inside = (started & unfinished) if period.start < period.end else (started | unfinished)
        inside &= np.isin(weekday, period.days) & np.isin(month % 12 + 1, period.months)
        if period.buy is not None:
            buy[inside] = period.buy
        if period.sell is not None:
            sell[inside] = period.sell
    return buy, sell


def slot_prices(tariff: Tariff, zone: dt.tzinfo, edges_s: Array) -> tuple[Array, Array]:
    """Mean prices between each pair of edges, since a period may change within a slot."""
    if not tariff.periods:
        return prices_at(tariff, zone, edges_s[:-1])
    marks = [1440, 15, *(minute for period in tariff.periods for minute in (period.start, period.end))]
    grain_s = 60.0 * np.gcd.reduce(marks)
    cuts = np.union1d(edges_s, np.arange(np.ceil(edges_s[0] / grain_s) * grain_s, edges_s[-1], grain_s))
    first, share = np.searchsorted(cuts, edges_s[:-1]), np.diff(cuts)
    buy, sell = (
        np.round(np.add.reduceat(price * share, first) / np.diff(edges_s), 12)
        for price in prices_at(tariff, zone, cuts[:-1])
    )
    return buy, sell
