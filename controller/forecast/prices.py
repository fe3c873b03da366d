"""Prices for every slot, also where no price has been published yet."""

from dataclasses import replace

import numpy as np

from controller.config import Site
from controller.model.arrays import Array
from controller.model.calendar import DAY_S, HOUR_S
from controller.model.tariff import slot_prices
from controller.series import Series, SiteData

_DAYS_BACK = np.arange(1, 9)
_DAY_WEIGHTS = 0.7**_DAYS_BACK
_ANOMALY_FADE_S = 8 * HOUR_S


def complete_prices(site: Site, edges_s: Array, buy: Series | None, sell: Series | None) -> tuple[Array, Array]:
    """Published prices where known; else those of the same time on recent days; else the tariff."""
    tariff_buy, tariff_sell = slot_prices(site.tariff, site.zone, edges_s)
    return _complete(edges_s, buy, tariff_buy), _complete(edges_s, sell, tariff_sell)


def with_all_prices(site: Site, data: SiteData) -> SiteData:
    """The data, with each price that it lacks filled in from earlier days or the tariff."""
    tariff = slot_prices(site.tariff, site.zone, data.edges_s)
    middles_s, filled = (data.edges_s[:-1] + data.edges_s[1:]) / 2, []
    for given, default in zip((data.buy, data.sell), tariff, strict=True):
        prices, unknown = given.copy(), np.isnan(given)
        usual = _usual(Series(data.edges_s, given), middles_s[unknown])
        prices[unknown] = np.where(np.isnan(usual), default[unknown], usual)
        filled.append(prices)
    return replace(data, buy=filled[0], sell=filled[1])


def _complete(edges_s: Array, published: Series | None, tariff: Array) -> Array:
    if published is None:
        return tariff
    prices = published.means(edges_s)
    unknown = np.isnan(prices)
    if unknown.any():
        times_s = (edges_s[:-1] + edges_s[1:])[unknown] / 2
        last_s = published.end_s - 1
        usual = _usual(published, np.append(times_s, last_s))
        # The last published price is usually a better guide to the next few hours than other days are.
        anomaly = published.values[-1] - usual[-1]
        guess = usual[:-1]
        if not np.isnan(anomaly):
            guess = guess + anomaly * (times_s > last_s) * np.exp(-np.abs(times_s - last_s) / _ANOMALY_FADE_S)
        prices[unknown] = np.where(np.isnan(guess), tariff[unknown], guess)
    return prices


def _usual(published: Series, times_s: Array) -> Array:
    earlier = published.at(times_s[:, None] - DAY_S * _DAYS_BACK)
    known = ~np.isnan(earlier)
    weight = known @ _DAY_WEIGHTS
    usual: Array = np.where(known, earlier, 0.0) @ _DAY_WEIGHTS / np.where(weight > 0, weight, np.nan)
    return usual
