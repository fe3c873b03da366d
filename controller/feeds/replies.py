"""Turns a feed's reply into a series, and refuses one that cannot be true."""

from functools import reduce

import numpy as np

from controller.config import Site
from controller.config.data import Feed
from controller.feeds.failure import FeedError
from controller.files.formats import read_tables
from controller.files.table import Limits
from controller.model.calendar import DAY_S, iso
from controller.series import Series
from controller.series.assemble import context_of, hub_speed
from controller.series.read import Reader

_AHEAD_S = 32 * DAY_S


def understood(site: Site, feed: Feed, origin: str, pages: list[bytes], limits: Limits, now_s: float) -> Series:
    """Prices for each kWh before fees, wind at the hub in m/s, or load in kW. Raises InputError or FeedError."""
    context = context_of(site)._replace(hub_m=site.turbine.hub_height_m or 10.0)
    options, parts = feed.model_copy(update={"gaps": "skip"}), []
    for page in pages:
        finding = Reader(read_tables(page, origin, limits), context).read(feed.gives, options)
        if (
            feed.gives == "price"
            and finding.unit.currency not in (None, site.site.currency.upper())
            and feed.scale == 1
        ):
            raise FeedError(
                f"its prices are in {finding.unit.currency}, not {site.site.currency}; set scale to convert"
            )
        series = hub_speed(site, finding) if feed.gives == "wind" else finding.series
        # Its values are for instants, so each stands for the time around it.
        early_s = (finding.step_s or 0) / 2 if feed.service == "open-meteo" else 0
        parts.append(Series(series.edges_s - early_s, series.values))
    whole = reduce(Series.overlaid, parts)
    coming = whole.between(now_s, now_s + _AHEAD_S)
    if coming is None or np.isnan(coming.values).all():
        raise FeedError(f"it has nothing for now or later, only {iso(whole.start_s)} to {iso(whole.end_s)}")
    kept = trimmed(site, feed, whole, now_s) or coming
    if problem := _absurd(site, feed, kept.values[~np.isnan(kept.values)]):
        raise FeedError(f"{problem}; is its unit right?")
    return kept


def trimmed(site: Site, feed: Feed, series: Series, now_s: float) -> Series | None:
    """With only the past that the forecasts learn from."""
    past_days = 9 if feed.gives == "price" else site.forecast.history_days
    return series.between(now_s - past_days * DAY_S, now_s + _AHEAD_S)


def _absurd(site: Site, feed: Feed, values: np.ndarray) -> str | None:
    largest, usual = float(np.abs(values).max()), float(np.median(np.abs(values)))
    if feed.gives == "price":
        # Markets do spike a hundredfold, but never for most of a week.
        tariff = max(abs(site.tariff.buy), abs(site.tariff.sell), 0.2)
        if largest > 200 * tariff or usual > 20 * tariff:
            return f"a price of {largest:.4g} for each kWh is absurd beside the tariff's {site.tariff.buy:g}"
        return "every price is 0" if largest == 0 and len(values) > 11 else None
    most = 75.0 if feed.gives == "wind" else 100 * max(site.battery.capacity_kwh, site.forecast.mean_load_kw or 0)
    return f"a {feed.gives} of {largest:.4g} is absurd" if largest > most else None
