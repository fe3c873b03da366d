"""Builds the outlook for a rolling horizon."""

from dataclasses import dataclass

import numpy as np

from controller.config import Site
from controller.forecast.history import History
from controller.forecast.load import LoadModel
from controller.forecast.outlook import Outlook
from controller.forecast.outside import Outside
from controller.forecast.prices import planning_prices
from controller.forecast.scenarios import ScenarioGenerator
from controller.forecast.solar import SolarForecaster
from controller.forecast.supply import SourceForecaster, combine
from controller.forecast.wind import WindForecaster
from controller.model.arrays import Array
from controller.model.calendar import DAY_S, HOUR_S, slot_start_s

# One for each kind of source in config.sources.SOURCES.
FORECASTERS: dict[str, type[SourceForecaster]] = {"wind": WindForecaster, "solar": SolarForecaster}

# A further day in coarse steps tells what the energy left at the horizon is worth.
_TAIL_S = 2 * HOUR_S * np.arange(1, 13)
_LONGEST_REFIT_S = 2 * DAY_S
_RECENT_H = round(_LONGEST_REFIT_S / HOUR_S) + 2  # so that no hour falls between the last fit and the recent ones


@dataclass(frozen=True)
class _Models:
    fitted_s: float
    published: tuple[bool, ...]  # which series there were to learn from
    sources: dict[str, SourceForecaster]
    load: LoadModel


class Forecaster:
    """Keeps the fitted models between calls, and refits them as the history grows.

    After each outlook, `notices` has a message for the owner under each alarm's name, or None where all is well.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._models: _Models | None = None
        self.notices: dict[str, str | None] = {}

    def outlook(self, now_s: float, history: History, outside: Outside) -> Outlook:
        recent, models = history.recent(now_s, _RECENT_H), self._models
        day = recent.last(24)
        # Each new hour matters at first; later a day's worth hardly does.
        refit_s = min(len(history) / 8 * HOUR_S, _LONGEST_REFIT_S)
        if models is None or abs(now_s - models.fitted_s) >= refit_s or models.published != _published(outside):
            models = self._models = self._fit(now_s, history, outside, day["load_kw"][-1])
        edges_s, planned = self._edges_s(now_s)
        predictions = {name: source.predict(edges_s, recent, outside) for name, source in models.sources.items()}
        notices = {alarm: text for each in predictions.values() for alarm, text in each.notices.items()}
        self.notices = dict.fromkeys(self.notices) | notices
        sources_kw, persistence = combine(predictions) if predictions else ({}, np.zeros(len(edges_s) - 1))
        no_wind_kw = np.zeros_like(next(iter(sources_kw.values()), persistence[:, None]))
        wind_kw = sources_kw.pop("wind", no_wind_kw)
        load_kw = models.load.predict(edges_s, day.starts_s, day["load_kw"], outside.load_kw)
        buy, sell, guessed = planning_prices(self._site, edges_s, outside.buy, outside.sell)
        generator = ScenarioGenerator(history, now_s, recent, self._site.forecast.history_days)
        return Outlook(edges_s, planned, wind_kw, load_kw, buy, sell, persistence, None, sources_kw, generator, guessed)

    def _fit(self, now_s: float, history: History, outside: Outside, latest_kw: float) -> _Models:
        site = self._site
        past = history.before(now_s, min(site.forecast.history_days * 24, 2 * len(history) + 48))
        # A source that the site file leaves out still counts if the history shows it.
        names = [name for name in FORECASTERS if name in site.fitted_sources or (abs(past[f"{name}_kw"]) > 0).any()]
        sources = {name: FORECASTERS[name](site, past, outside) for name in names}
        load = LoadModel.fit(site, past.starts_s, past["load_kw"], latest_kw, outside.load_kw)
        return _Models(now_s, _published(outside), sources, load)

    def _edges_s(self, now_s: float) -> tuple[Array, int]:
        """The rest of the present slot, whole slots to the horizon, then the tail."""
        planner = self._site.planner
        planned = max(round(planner.horizon_hours * HOUR_S / planner.step_s), 1)
        edges_s = slot_start_s(self._site.zone, now_s + 1, planner.step_s) + planner.step_s * np.arange(planned + 1.0)
        edges_s[0] = now_s
        return np.append(edges_s, edges_s[-1] + _TAIL_S), planned


def _published(outside: Outside) -> tuple[bool, ...]:
    return tuple(series is not None for series in vars(outside).values())
