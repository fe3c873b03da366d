"""Nord Pool's day-ahead prices: one request for each delivery day, which runs from midnight in Central Europe."""

import datetime as dt
from typing import Any
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from controller.config import Site
from controller.config.areas import nord_pool_area
from controller.config.data import Feed
from controller.feeds.failure import FeedError
from controller.feeds.services import PAST_DAYS

_HOST = "https://dataportal-api.nordpoolgroup.com"
_MARKET_ZONE = "Europe/Oslo"
_CURRENCIES = ("DKK", "EUR", "NOK", "PLN", "RON", "SEK")


def currency(site: Site, feed: Feed) -> str:
    """The site's, if Nord Pool converts to it. A `scale` converts from euros."""
    own = site.site.currency.upper()
    return own if own in _CURRENCIES and feed.scale == 1 else "EUR"


async def download_days(site: Site, feed: Feed, now_s: float, with_past: bool) -> tuple[list[bytes], FeedError | None]:
    """The days that are published, and the failure that cut the list short, which must not cost today's prices."""
    from controller.feeds.download import download

    today, pages = dt.datetime.fromtimestamp(now_s, ZoneInfo(_MARKET_ZONE)).date(), list[bytes]()
    query = {"market": "DayAhead", "deliveryArea": nord_pool_area(feed.area), "currency": currency(site, feed)}
    for days in (0, 1, *range(-1, -1 - PAST_DAYS * with_past, -1)):
        day = today + dt.timedelta(days)
        url = f"{(feed.url or _HOST).rstrip('/')}/api/DayAheadPrices?{urlencode({'date': day, **query})}"
        try:
            # A day that is not yet published is answered with 204 and no body.
            pages += filter(None, await download(url, None, feed.timeout_s, may_be_empty=True))
        except FeedError as error:
            if not pages:
                raise
            # The past only serves to guess prices, so its loss is no alarm.
            return pages, error if days > 0 or error.wait_s else None
        if not pages:
            raise FeedError(f"Nord Pool has no prices for {query['deliveryArea']} on {day}")
    return pages, None


def price_rows(feed: Feed, documents: list[Any]) -> list[dict[str, Any]]:
    """The area's prices, without the averages and blocks that stand beside them."""
    area = nord_pool_area(feed.area)
    try:
        rows = [
            {"start": entry["deliveryStart"], "end": entry["deliveryEnd"], f"price ({day['currency']}/MWh)": price}
            for day in documents
            for entry in day["multiAreaEntries"]
            if (price := entry["entryPerArea"].get(area)) is not None
        ]
    except (KeyError, TypeError, AttributeError):
        raise FeedError("the reply is not a list of Nord Pool's day-ahead prices") from None
    if not rows:
        raise FeedError(f"the reply has no prices for {area}")
    return rows
