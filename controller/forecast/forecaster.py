"""Builds the outlook for a rolling horizon."""

from dataclasses import dataclass

import numpy as np

from controller.config import Site
from controller.forecast.history import History
from controller.forecast.load import LoadModel
from controller.forecast.outlook import Outlook
from controller.forecast.prices import complete_prices
from controller.forecast.wind import WindModel
from controller.model.arrays import Array
from controller.model.calendar import DAY_S, HOUR_S, slot_start_s
from controller.series import Series

# A further day in coarse steps tells what the energy left at the horizon is worth.
_TAIL_S = 2 * HOUR_S * np.arange(1, 13)


@dataclass(frozen=True)
class Outside:
    """What others have published, about the past as well as the future."""

    buy: Series | None = None
    sell: Series | None = None
    wind_ms: Series | None = None  # a weather forecast at hub height
    load_kw: Series | None = None
    solar_kw: Series | None = None  # a forecast of the panels' power
    irradiance_w_m2: Series | None = None  # global horizontal, as means over each interval
    # For each past hour, what was forecast about a day before it. None where only one revision is known.
    wind_ms_day_ahead: Series | None = None
    irradiance_day_ahead_w_m2: Series | None = None


class Forecaster:
    """Keeps the fitted models between calls, and refits them as the history grows."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._models: tuple[WindModel, LoadModel] | None = None
        self._fitted_s = 0.0
        self.notices: dict[str, str | None] = {}

    def outlook(self, now_s: float, history: History, outside: Outside) -> Outlook:
        recent = history.recent(now_s, 24)
        # Each new hour matters at first; later a day's worth hardly does.
        refit_s = min(len(history) / 8 * HOUR_S, 2 * DAY_S)
        if self._models is None or abs(now_s - self._fitted_s) >= refit_s:
            self._models, self._fitted_s = self._fit(now_s, history, outside, recent["load_kw"][-1]), now_s
        wind, load = self._models
        edges_s, planned = self._edges_s(now_s)
        wind_kw, persistence = wind.predict(edges_s, recent["wind_kw"], outside.wind_ms)
        load_kw = load.predict(edges_s, recent.starts_s, recent["load_kw"], outside.load_kw)
        buy, sell = complete_prices(self._site, edges_s, outside.buy, outside.sell)
        return Outlook(edges_s, planned, wind_kw, load_kw, buy, sell, persistence)

    def _fit(self, now_s: float, history: History, outside: Outside, latest_kw: float) -> tuple[WindModel, LoadModel]:
        past = history.before(now_s, min(self._site.forecast.history_days * 24, 2 * len(history) + 48))
        return (
            WindModel.fit(self._site, past.starts_s, past["wind_kw"], outside.wind_ms),
            LoadModel.fit(self._site, past.starts_s, past["load_kw"], latest_kw, outside.load_kw),
        )

    def _edges_s(self, now_s: float) -> tuple[Array, int]:
        """The rest of the present slot, whole slots to the horizon, then the tail."""
        planner = self._site.planner
        planned = max(round(planner.horizon_hours * HOUR_S / planner.step_s), 1)
        edges_s = slot_start_s(self._site.zone, now_s + 1, planner.step_s) + planner.step_s * np.arange(planned + 1.0)
        edges_s[0] = now_s
        return np.append(edges_s, edges_s[-1] + _TAIL_S), planned
