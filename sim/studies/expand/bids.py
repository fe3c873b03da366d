"""What a farm promises for each hour. Arrays are hours x 1 x weeks, and begin with the warming up."""

import numpy as np

from controller.model.arrays import Array, Index

WEEK_H, WARM_UP_H = 168, 48
METHODS = {"day-ahead": "on the day-ahead forecast", "seasonal": "once for each season and hour"}
_FORECAST_CLASSES = 10
_LEAST_HOURS_A_CLASS = 30


def seasonal_kw(supply_kw: Array, block: Index, quantile: float) -> Array:
    """A quantile of the output of all the hours in the same block."""
    kept_kw, kept_block, bids = supply_kw[WARM_UP_H:], block[WARM_UP_H:], np.zeros(block.max() + 1)
    for each in np.unique(kept_block):
        bids[each] = np.quantile(kept_kw[kept_block == each], quantile)
    return bids[block]


def day_ahead_kw(supply_kw: Array, forecast_kw: Array, quantile: float) -> Array:
    """The forecast, plus a quantile of the errors of forecasts of about that size. NaN where there is none.

    Odd weeks learn the errors from even weeks, and even from odd, so that no bid knows its own outcome.
    """
    odd, bids_kw = np.arange(supply_kw.shape[-1]) % 2 == 1, forecast_kw.copy()
    for weeks in (odd, ~odd):
        told_kw, came_kw = (kw[WARM_UP_H:, :, ~weeks].ravel() for kw in (forecast_kw, supply_kw))
        told_kw, errors_kw = (kw[~np.isnan(told_kw)] for kw in (told_kw, came_kw - told_kw))
        if not (classes := min(_FORECAST_CLASSES, len(told_kw) // _LEAST_HOURS_A_CLASS)):
            continue
        edges_kw = np.quantile(told_kw, np.arange(1, classes) / classes)
        member = np.searchsorted(edges_kw, told_kw)
        members = [member == each for each in np.unique(member)]
        centres_kw = [told_kw[each].mean() for each in members]
        margins_kw = [np.quantile(errors_kw[each], quantile) for each in members]
        bids_kw[..., weeks] += np.interp(forecast_kw[..., weeks], centres_kw, margins_kw)
    return bids_kw
