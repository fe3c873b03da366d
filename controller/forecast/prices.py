"""Prices for every slot: those published, else the tariff's, and for planning a marked guess at a market's next."""

from dataclasses import replace

import numpy as np

from controller.config import Site
from controller.forecast import market
from controller.model.arrays import Array, Mask
from controller.model.calendar import DAY_S
from controller.model.tariff import slot_prices
from controller.series import Series, SiteData
from controller.series.published import over_tariff


def complete_prices(site: Site, edges_s: Array, buy: Series | None, sell: Series | None) -> tuple[Array, Array]:
    """What is charged and paid: published prices, and the tariff wherever there are none. Never a guess."""
    tariff_buy, tariff_sell = slot_prices(site.tariff, site.zone, edges_s)
    return (
        tariff_buy if buy is None else over_tariff(site, "buy", buy, edges_s, tariff_buy),
        tariff_sell if sell is None else over_tariff(site, "sell", sell, edges_s, tariff_sell),
    )


def planning_prices(site: Site, edges_s: Array, buy: Series | None, sell: Series | None) -> tuple[Array, Array, Mask]:
    """As `complete_prices`, with a guess after the end of a market's prices; and the slots that have one.

    The first slot is traded on, so it is never guessed. If its own price is missing, the tariff holds throughout:
    the tariff now beside a guess for later would show a gain from trading that neither has.
    """
    prices, guessed = complete_prices(site, edges_s, buy, sell), np.zeros(len(edges_s) - 1, dtype=bool)
    published = [series and market.known_part(series) for series in (buy, sell)]
    # A constant price beside a market's, such as nothing for export, goes on with it.
    market_ends_s = [series.end_s for series in published if series and market.goes_on(series)]
    for series, slots in zip(published, prices, strict=True):
        if series is None or series.end_s not in market_ends_s or not market.is_unbroken(series):
            continue
        if np.isnan(series.at(edges_s[:1])).any():
            continue
        later = edges_s[1:] > series.end_s
        later[0] = False
        if later.any():
            starts_s, ends_s = edges_s[:-1][later], edges_s[1:][later]
            guess = market.guess(series, (np.maximum(starts_s, series.end_s) + ends_s) / 2)
            known = np.maximum(series.end_s - starts_s, 0.0) / (ends_s - starts_s)
            slots[later] = known * np.nan_to_num(series.means(edges_s)[later]) + (1 - known) * guess
            guessed |= later
    return prices[0], prices[1], guessed


def with_all_prices(site: Site, data: SiteData) -> SiteData:
    """The data, with the tariff's price wherever it has none."""
    buy, sell = slot_prices(site.tariff, site.zone, data.edges_s)
    return replace(
        data, buy=np.where(np.isnan(data.buy), buy, data.buy), sell=np.where(np.isnan(data.sell), sell, data.sell)
    )


def prices_after(site: Site, data: SiteData, edges_s: Array) -> tuple[Array, Array, bool]:
    """Prices for slots that follow the data and mirror its last ones, and whether they are a guess.

    A column that prices every one of those rows goes on, less its spikes. One that prices only some holds events,
    which do not recur.
    """
    prices, count, guessed = list(slot_prices(site.tariff, site.zone, edges_s)), len(edges_s) - 1, False
    for side, given in enumerate((data.buy, data.sell)):
        series = Series(data.edges_s, given)
        if np.isnan(given[-count:]).any():
            continue
        if market.goes_on(series):
            middles_s = (data.edges_s[:-1] + data.edges_s[1:])[-count:] / 2
            prices[side], guessed = market.days_before(series, middles_s + DAY_S)[:, 0], True
        elif not np.isnan(given).any():
            prices[side], guessed = given[-count:], True
    return prices[0], prices[1], guessed
