"""Whether published prices are a market's, and a guess at those that it has yet to publish."""

from functools import lru_cache

import numpy as np

from controller.model.arrays import Array
from controller.model.calendar import DAY_S, HOUR_S
from controller.series import Series

_DAYS_BACK = np.arange(1, 9)
_DAY_WEIGHTS = 0.75**_DAYS_BACK
_HOURS_BACK_S = HOUR_S * (np.arange(24 * len(_DAYS_BACK)) + 0.5)
# Of the last 24 hours: a day may have 23, and a row may be missing.
_UNBROKEN_HOURS = 22
# A tariff, a holiday or an event has fewer different prices than this.
MARKET_LEVELS = 10
# A spike lies this many times the span between the deciles beyond the nearer one.
_SPIKE_SPANS = 1.0
# No day counts as further from its hour's median than this many median deviations.
_DAY_DEVIATIONS = 4.0
_ANOMALY_FADE_S = 18 * HOUR_S


def known_part(series: Series) -> Series | None:
    """Up to its last known value."""
    if len(series.values) and not np.isnan(series.values[-1]):
        return series
    known = np.flatnonzero(~np.isnan(series.values))
    return Series(series.edges_s[: known[-1] + 2], series.values[: known[-1] + 1]) if len(known) else None


@lru_cache(maxsize=2)  # each plan asks several times, for buy and for sell
def _hourly(series: Series) -> Array:
    """One price an hour for its last eight days, newest first."""
    return series.at(series.end_s - _HOURS_BACK_S)


def is_unbroken(series: Series) -> bool:
    """Whether it covers its last day."""
    return bool(np.count_nonzero(~np.isnan(_hourly(series)[:24])) >= _UNBROKEN_HOURS)


def goes_on(series: Series) -> bool:
    """Whether more is evidently to come: it is unbroken, and moves as a market does or has outlasted any holiday."""
    hourly = _hourly(series)
    known = hourly[~np.isnan(hourly)]
    moves = len(np.unique(known.round(9))) >= MARKET_LEVELS
    return is_unbroken(series) and (moves or len(known) == len(hourly))


def days_before(series: Series, times_s: Array) -> Array:
    """Times x days: the price one to eight days earlier, with spikes brought back to the series' recent range.

    A peak that comes on most days is no spike.
    """
    hourly, prices = _hourly(series), series.at(times_s[:, None] - DAY_S * _DAYS_BACK)
    ranked = np.sort(hourly[~np.isnan(hourly)])
    low, high = ranked[len(ranked) // 10], ranked[-1 - len(ranked) // 10]
    in_range = np.clip(prices, low, high)
    far = np.abs(prices - in_range) > _SPIKE_SPANS * (high - low)
    recurs = far.sum(axis=1) > np.maximum(np.count_nonzero(~np.isnan(prices), axis=1) / 2, 1)
    return np.where(far & ~recurs[:, None], in_range, prices)


def guess(series: Series, times_s: Array) -> Array:
    """Prices after the end of an unbroken series.

    guess(t) = usual(t) + anomaly * exp(-(t - end) / fade), where usual is a robust mean of that time of day over the
    last eight days, and the anomaly is how far the last price, unless a spike, lies from its usual.
    """
    last_s, ahead_s = series.end_s - 1, times_s - series.end_s
    earlier = days_before(series, np.append([last_s + DAY_S, last_s], series.end_s + ahead_s % DAY_S))
    usual = _robust_means(earlier[1:])
    anomaly, usual = np.nan_to_num(earlier[0, 0] - usual[0]), usual[1:]
    if np.isnan(usual).any():
        usual[np.isnan(usual)] = np.nanmedian(_hourly(series))
    return np.asarray(usual + anomaly * np.exp(-ahead_s / _ANOMALY_FADE_S))


def _robust_means(earlier: Array) -> Array:
    known = ~np.isnan(earlier)
    middle = _row_medians(earlier)
    reach = _DAY_DEVIATIONS * _row_medians(np.abs(earlier - middle))
    weight = known @ _DAY_WEIGHTS
    tamed = np.where(known, np.clip(earlier, middle - reach, middle + reach), 0.0)
    return np.asarray(tamed @ _DAY_WEIGHTS / np.where(weight > 0, weight, np.nan))


def _row_medians(values: Array) -> Array:
    """A column of medians that leave out NaN. Many times faster than `np.nanmedian` at this size."""
    ranked, count = np.sort(values, axis=1), np.count_nonzero(~np.isnan(values), axis=1)
    rows = np.arange(len(values))
    return np.asarray((ranked[rows, (count - 1) // 2] + ranked[rows, count // 2])[:, None] / 2)
