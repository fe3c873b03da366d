"""From published prices to the site's own: fees and tax on top, and the tariff where nothing is published."""

import re
from typing import TypeVar

import numpy as np

from controller.config import Site
from controller.config.data import Markup, ReadOptions
from controller.files.text import decode
from controller.model.arrays import Array
from controller.model.calendar import HOUR_S
from controller.model.hours import cut_s, grain_s
from controller.model.tariff import slot_fees, slot_prices
from controller.series.series import Series

ROLES = ("buy", "sell")
_LONGEST_HEADER = 1000

Options = TypeVar("Options", bound=ReadOptions)


def unfilled(options: Options) -> Options:
    """Options for reading prices: a gap is left to the tariff, unless the user has said what to do with it."""
    if "max_gap_hours" in options.model_fields_set or ("gaps" in options.model_fields_set and options.gaps == "refuse"):
        return options
    return options.model_copy(update={"gaps": "skip", "max_gap_hours": 0.0})


def bare_header(page: bytes, origin: str) -> list[str]:
    """The names in a file of prices that has a header and no rows; else none."""
    text = decode(page, origin) if len(page) < _LONGEST_HEADER else ""
    # A header that stops short of its line's end, and of a whole name, is still being written.
    lines = text.strip().splitlines() if re.search(r'(price"?|[\r\n])\s*\Z', text) else []
    names = [name.strip(' "') for name in re.split(r"[,;\t]", lines[0])] if len(lines) == 1 else []
    is_header = len(names) > 1 and not re.search(r"[{<\[]\s*[\"\d]|\d{4}", lines[0])
    return names if is_header and re.search("price|buy|sell", lines[0], re.IGNORECASE) else []


def has_fee(site: Site, role: str) -> bool:
    return any(getattr(part, f"{role}_fee") for part in (site.tariff, *site.tariff.periods))


def marked_up(site: Site, role: str, series: Series, markup: Markup) -> Series:
    """(price + the source's fee + the tariff's fee) * (1 + tax). Every published price passes here once."""
    edges_s, fee = series.edges_s, np.float64(getattr(site.tariff, f"{role}_fee"))
    if periods := [period for period in site.tariff.periods if getattr(period, f"{role}_fee") is not None]:
        cuts_s = cut_s(edges_s, grain_s(periods))
        fees = slot_fees(site.tariff, site.zone, cuts_s)[ROLES.index(role)]
        # A row is split only where the fee changes within it.
        starts = np.isin(cuts_s[:-1], edges_s) | (np.diff(fees, prepend=np.nan) != 0)
        edges_s, fee = np.append(cuts_s[:-1][starts], edges_s[-1]), fees[starts]
    return Series(edges_s, (series.at(edges_s[:-1]) + markup.fee + fee) * (1 + markup.tax))


def over_tariff(site: Site, role: str, series: Series, edges_s: Array, uncovered: Array) -> Array:
    """Each slot's mean price. The tariff holds for the rest of a slot that is partly covered.

    A slot that the series does not touch gets its value in `uncovered`.
    """
    prices = series.means(edges_s)
    known = np.concatenate([[False], ~np.isnan(series.values), [False]])
    borders_s = series.edges_s[known[1:] != known[:-1]]
    partly = np.searchsorted(borders_s, edges_s[1:]) > np.searchsorted(borders_s, edges_s[:-1], side="right")
    if partly.any():
        cuts_s = np.union1d(edges_s, series.edges_s[(series.edges_s > edges_s[0]) & (series.edges_s < edges_s[-1])])
        tariff = Series(cuts_s, slot_prices(site.tariff, site.zone, cuts_s)[ROLES.index(role)])
        prices = np.where(partly, tariff.overlaid(series).means(edges_s), prices)
    return np.where(np.isnan(prices), uncovered, prices)


def hidden_periods(site: Site, role: str, series: Series, markup: Markup) -> str | None:
    """A note, if a day or more of prices takes the place of periods that may have been meant as fees on top."""
    by_period = any(getattr(period, role) is not None for period in site.tariff.periods)
    if (
        not by_period
        or has_fee(site, role)
        or markup.fee
        or np.fmax.reduce(series.values) == np.fmin.reduce(series.values)
    ):
        return None
    if np.diff(series.edges_s)[~np.isnan(series.values)].sum() < 23 * HOUR_S:
        return None
    return f"its prices replace those of tariff.periods; to add a fee by period on top, set {role}_fee there"
