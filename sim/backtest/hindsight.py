"""What a backtest's planner is told from outside: only what had been published by then."""

import numpy as np

from controller.config import Site
from controller.forecast import Outside
from controller.model.calendar import DAY_S
from controller.series import Series, SiteData

PUBLISHED_AHEAD_S = DAY_S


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

    def outside(self, now_s: float) -> Outside:
        span_s = now_s - self._past_s, now_s + PUBLISHED_AHEAD_S
        return Outside(**{name: series.between(*span_s) for name, series in self._published.items()})
