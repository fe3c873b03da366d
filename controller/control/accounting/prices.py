"""The prices in force just now."""

import numpy as np

from controller.config import Site
from controller.forecast import Outside
from controller.forecast.prices import complete_prices


class PricesNow:
    """Buy and sell price, looked up once a minute: published, or else the tariff's, and never a guess."""

    def __init__(self, site: Site) -> None:
        self._site, self._prices = site, (site.tariff.buy, site.tariff.sell)
        self._priced_for: object = None

    def __call__(self, now_s: float, outside: Outside) -> tuple[float, float]:
        minute_s = now_s // 60 * 60
        if self._priced_for != (minute_s, outside):
            self._priced_for = (minute_s, outside)
            buy, sell = complete_prices(self._site, np.array([minute_s, minute_s + 60]), outside.buy, outside.sell)
            self._prices = (float(buy[0]), float(sell[0]))
        return self._prices
