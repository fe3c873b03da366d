"""Turns a feed's reply into a series, and refuses one that cannot be true."""

from functools import reduce

import numpy as np

from controller.config import Site
from controller.config.data import Feed, ReadOptions
from controller.feeds.failure import FeedError
from controller.feeds.prepare import prepared
from controller.feeds.services import IRRADIANCE
from controller.files.formats import read_tables
from controller.files.table import Limits, mentions
from controller.forecast import market
from controller.model.calendar import DAY_S, iso
from controller.series import Series
from controller.series.assemble import context_of, hub_speed
from controller.series.published import bare_header, unfilled
from controller.series.read import Reader
from controller.series.series import Quantity

_AHEAD_S = 32 * DAY_S
_MOST_WIND_MS, _MOST_IRRADIANCE_W_M2, _MOST_SOLAR_RATINGS = 75.0, 2000.0, 3.0


def understood(
    site: Site, feed: Feed, quantity: Quantity, origin: str, pages: list[bytes], limits: Limits, now_s: float
) -> Series | None:
    """Prices for each kWh before fees, wind at the hub in m/s, irradiance in W/m2, or power in kW.

    None is for a file of prices that lists none any more. Raises InputError or FeedError.
    """
    is_list = quantity == "price" and feed.file is not None
    if is_list and _is_emptied(feed, origin, pages[0], limits):
        return None
    if quantity == "price":
        pages = prepared(feed, origin, pages, limits, now_s)
    context = context_of(site)._replace(hub_m=site.turbine.hub_height_m or 10.0)
    parts = [_series(site, feed, quantity, Reader(read_tables(page, origin, limits), context)) for page in pages]
    whole = reduce(Series.overlaid, parts)
    coming = whole.between(now_s, now_s + _AHEAD_S)
    if coming is None or np.isnan(coming.values).all():
        if is_list:
            return whole
        raise FeedError(f"it has nothing for now or later, only {iso(whole.start_s)} to {iso(whole.end_s)}")
    kept = trimmed(site, quantity, whole, now_s) or coming
    if problem := _absurd(site, quantity, kept.values[~np.isnan(kept.values)]):
        raise FeedError(f"{problem}; is its unit right?")
    return kept


def _is_emptied(feed: Feed, origin: str, page: bytes, limits: Limits) -> bool:
    """Whether a sound file has no rows, or none in the feed's column. One of no bytes may be half written."""
    if page.strip() == b"[]" or bare_header(page, origin):
        return True
    if feed.column is None:
        return False
    table = max(read_tables(page, origin, limits), key=len)
    if feed.column in table.names:
        return not any(cell.strip() for cell in table.columns[table.names.index(feed.column)])
    return bool(mentions(feed.column, "buy|sell")) and any(mentions(name, "buy|sell") for name in table.names)


def withdrawn(kept: Series, start_s: float, end_s: float) -> Series | None:
    """Without what it says of this span."""
    edges_s = np.union1d(kept.edges_s, np.clip([start_s, end_s], kept.start_s, kept.end_s))
    inside = (edges_s[:-1] >= start_s) & (edges_s[:-1] < end_s)
    return market.known_part(Series(edges_s, np.where(inside, np.nan, kept.at(edges_s[:-1]))))


def _series(site: Site, feed: Feed, quantity: Quantity, reader: Reader) -> Series:
    options: ReadOptions = feed.model_copy(update={"gaps": "skip"})
    options = unfilled(options) if quantity == "price" else options
    open_meteo = feed.service == "open-meteo"
    if open_meteo and quantity == "irradiance":
        # Each value is the mean of the hour that ends at its stamp. The feed's own options describe its wind.
        options = ReadOptions(column=IRRADIANCE, stamps="end", gaps="skip")
    finding = reader.read(quantity, options)
    if quantity == "price" and finding.unit.currency not in (None, site.site.currency.upper()) and feed.scale == 1:
        raise FeedError(f"its prices are in {finding.unit.currency}, not {site.site.currency}; set scale to convert")
    if quantity == "wind":
        # Open-Meteo's speeds are for instants, so each stands for the time around it.
        speed, early_s = hub_speed(site, finding), (finding.step_s or 0) / 2 if open_meteo else 0
        return Series(speed.edges_s - early_s, speed.values)
    if quantity in ("solar", "irradiance"):
        return Series(finding.series.edges_s, np.maximum(finding.series.values, 0.0))
    return finding.series


def trimmed(site: Site, quantity: str, series: Series, now_s: float) -> Series | None:
    """With only the past that the forecasts learn from."""
    past_days = 9 if quantity == "price" else site.forecast.history_days
    return series.between(now_s - past_days * DAY_S, now_s + _AHEAD_S)


def _absurd(site: Site, quantity: Quantity, values: np.ndarray) -> str | None:
    largest, usual = float(np.abs(values).max()), float(np.median(np.abs(values)))
    if quantity == "price":
        # Markets do spike a hundredfold, but never for most of a week.
        tariff = max(abs(site.tariff.buy), abs(site.tariff.sell), 0.2)
        if largest > 200 * tariff or usual > 20 * tariff:
            return f"a price of {largest:.4g} for each kWh is absurd beside the tariff's {site.tariff.buy:g}"
        return "every price is 0" if largest == 0 and len(values) > 11 else None
    most_kw = 100 * max(site.battery.capacity_kwh, site.forecast.mean_load_kw or 0)
    name, most = {
        "wind": ("a wind", _MOST_WIND_MS),
        "irradiance": ("an irradiance", _MOST_IRRADIANCE_W_M2),
        "solar": ("a solar power", _MOST_SOLAR_RATINGS * site.solar.peak_kw or most_kw),
        "load": ("a load", most_kw),
    }[quantity]
    return f"{name} of {largest:.4g} is absurd" if largest > most else None
