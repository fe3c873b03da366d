"""What a backtest's planner is told from outside: only what had been published by then."""

import numpy as np

from controller.config import Site
from controller.forecast import Outside
from controller.forecast.market import MARKET_LEVELS
from controller.model.calendar import DAY_S
from controller.series import Series, SiteData

PUBLISHED_AHEAD_S = DAY_S
_SCHEDULE_AHEAD_S = 4 * DAY_S


class Hindsight:
    def __init__(self, site: Site, data: SiteData) -> None:
        self._past_s = site.forecast.history_days * DAY_S
        columns = {
            "buy": data.buy,
            "sell": data.sell,
            "wind_ms": data.wind_forecast_ms,
            "load_kw": data.load_forecast_kw,
            "solar_kw": data.solar_forecast_kw,
        }
        self._published = {
            name: Series(data.edges_s, values)
            for name, values in columns.items()
            if values is not None and not np.isnan(values).all()
        }
        # Prices of a few levels are a schedule and no market's. Nothing is guessed of one, so it is known further on.
        self._ahead_s = {
            name: _SCHEDULE_AHEAD_S if name in ("buy", "sell") and _is_schedule(series) else PUBLISHED_AHEAD_S
            for name, series in self._published.items()
        }

    def outside(self, now_s: float) -> Outside:
        start_s, published = now_s - self._past_s, self._published.items()
        return Outside(**{name: series.between(start_s, now_s + self._ahead_s[name]) for name, series in published})


def _is_schedule(prices: Series) -> bool:
    """Whether it has a few levels, and no gap such as lies between events."""
    return not np.isnan(prices.values).any() and len(np.unique(prices.values.round(9))) < MARKET_LEVELS
