"""Settles what a price service's reply leaves open, with what only a feed knows: its service, options and time."""

import json
import re
from typing import Any

from controller.config.data import Feed
from controller.feeds import nord_pool
from controller.feeds.services import AHEAD_DAYS
from controller.files.json_tables import parse_json
from controller.files.known import energy_charts, octopus
from controller.files.table import Limits
from controller.files.text import decode
from controller.model.calendar import DAY_S

_METHODS = {"direct-debit": "DIRECT_DEBIT", "other": "NON_DIRECT_DEBIT"}


def prepared(feed: Feed, origin: str, pages: list[bytes], limits: Limits, now_s: float) -> list[bytes]:
    """Pages for the reader."""
    may_be_octopus = b'"value_inc_vat"' in pages[0]
    if not (may_be_octopus or feed.service in ("nord-pool", "energy-charts")):
        return pages
    texts = [decode(page, origin) for page in pages]
    if not all(re.match(r"\s*\{", text) for text in texts):
        return pages
    documents = [parse_json(text, origin, limits) for text in texts]
    if feed.service == "nord-pool":
        documents = [nord_pool.price_rows(feed, documents)]
    elif feed.service == "energy-charts":
        energy_charts.complete(documents[0], is_known=True)
    elif rates := [rate for document in documents for rate in octopus.rates(document)]:
        documents = [{"results": _of_one_method(feed, rates)}]
        octopus.close(documents[0], AHEAD_DAYS, now_s // DAY_S * DAY_S)
    return [json.dumps(document, separators=(",", ":")).encode() for document in documents]


def _of_one_method(feed: Feed, rates: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A variable tariff lists each rate twice, once for each way to pay."""
    methods = [rate.get("payment_method") for rate in rates]
    if feed.where or not all(method in methods for method in _METHODS.values()):
        return rates
    return [rate for rate in rates if rate.get("payment_method") in (None, _METHODS[feed.payment_method])]
