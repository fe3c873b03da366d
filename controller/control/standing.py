"""What holds just now, and changes slowly: the site's limits, and the prices."""

import numpy as np

from controller.config import Site
from controller.control.override import Override, battery_limits
from controller.forecast import Outside
from controller.forecast.prices import complete_prices

_SOH_STEP = 1e-5


def as_it_stands(configured: Site, before: Site, soh: float, override: Override | None) -> Site:
    """The site with the battery's present health and the SOC limits in force. It is `before` unless they moved."""
    battery, limits = before.battery, battery_limits(configured, override)
    moved = abs(soh - battery.soh) > _SOH_STEP or (soh <= battery.soh_min) != battery.worn_out
    if moved or any(getattr(battery, key) != value for key, value in limits.items()):
        return before.changed(battery={"soh": soh, **limits})
    return before


class PricesNow:
    """Buy and sell price, looked up once a minute."""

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
