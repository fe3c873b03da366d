"""Wind: persistence fading to climatology, blended with a weather forecast where there is one.

Power is mapped to a normal score by its rank in the site's own history. There, errors are close
to Gaussian, so a regression gives a whole distribution, and mapping back keeps it between
standstill and rated power. The weather forecast is ranked in its own history in the same way,
which removes its bias against what the turbine really made.
"""

from math import gamma

import numpy as np

from controller.config import Site
from controller.forecast import lattice
from controller.forecast.history import Past
from controller.forecast.outside import Outside
from controller.forecast.ranking import Ranking
from controller.forecast.regression import LEADS_H, LeadModel, ahead, as_told, stack, trailing_mean
from controller.forecast.standstill import Standstills
from controller.forecast.supply import STATES, Prediction
from controller.model.arrays import Array
from controller.model.calendar import DAY_S, HOUR_S
from controller.model.turbine import power_kw, speed_for_power_ms
from controller.series import Series

STOPPED = "turbine_stopped"
_STOPPED_TEXT = (
    "the turbine stands still for longer than the wind explains; check its brake, breaker and controller. "
    "Plans leave it out until it runs"
)
_PRIOR_HOURS = 72
# Typical of hourly wind near the ground, and of a day-ahead weather forecast. Data soon replaces both.
_PRIOR_PERSISTENCE_PER_H = 0.94
_PRIOR_WEATHER_SKILL = 0.8


def rayleigh_speeds_ms(mean_ms: float, count: int) -> Array:
    """Evenly ranked speeds from a Weibull distribution of shape 2."""
    return mean_ms / gamma(1.5) * np.sqrt(-np.log1p(-(np.arange(count) + 0.5) / count))


def _prior(skill: float) -> LeadModel:
    """The exact regression for autoregressive wind, and a forecast that explains `skill`^2 of it."""
    kept = _PRIOR_PERSISTENCE_PER_H**LEADS_H
    weights = stack(kept, 0, 0, 0, 0, 0, *([skill / 2, skill / 2, -skill * kept] if skill else []))
    overlap = np.sqrt((1 - kept**2) / (1 - (kept * _PRIOR_PERSISTENCE_PER_H) ** 2))
    return LeadModel(weights, (1 - skill**2) * (1 - kept**2), _PRIOR_PERSISTENCE_PER_H * overlap)


def _own_features(latest: Array, previous: Array, day_mean: Array, target_s: Array) -> list[Array | float]:
    angle = 2 * np.pi * (target_s % DAY_S) / DAY_S
    return [latest, latest - previous, day_mean, 1.0, np.sin(angle), np.cos(angle)]


class WindForecaster:
    def __init__(self, site: Site, past: Past, outside: Outside) -> None:
        """Learn from hourly history but for outages, and from the weather forecasts that were made for those hours."""
        self._turbine = turbine = site.turbine
        prior_ms = rayleigh_speeds_ms(site.forecast.mean_wind_ms, _PRIOR_HOURS)
        told_ms = _hourly_ms(outside.wind_ms, past)
        self._standstills = Standstills(turbine, past, told_ms)
        wind_kw = np.where(self._standstills.past_outages, np.nan, past["wind_kw"])
        told_ms = np.where(np.isnan(wind_kw), np.nan, told_ms)
        self._power = Ranking(wind_kw, power_kw(turbine, prior_ms))
        # Where no forecast was kept, the power itself stands in, so both rankings cover the same hours.
        stand_in = np.where(np.isnan(told_ms), speed_for_power_ms(turbine, wind_kw), told_ms)
        self._weather = Ranking(stand_in if np.count_nonzero(~np.isnan(told_ms)) < _PRIOR_HOURS else told_ms, prior_ms)
        scores = self._power.score(wind_kw)
        target_s = past.starts_s + (LEADS_H[:, None] + 0.5) * HOUR_S
        own = _own_features(scores, np.append(np.nan, scores[:-1]), trailing_mean(scores, 24), target_s)
        self._alone, self._blended = _prior(0.0).fitted(own, ahead(scores)), _prior(_PRIOR_WEATHER_SKILL)
        if outside.wind_ms is not None:
            told, day_ahead = self._told_scores(told_ms), None
            if outside.wind_ms_day_ahead is not None:
                day_ahead = self._told_scores(_hourly_ms(outside.wind_ms_day_ahead, past))
            around = (as_told(told, day_ahead, -2) + as_told(told, day_ahead, 2)) / 2
            self._blended = self._blended.fitted([*own, as_told(told, day_ahead), around, told], ahead(scores))

    def _told_scores(self, speed_ms: Array) -> Array:
        """A storm that stops the turbine ranks as a calm."""
        return self._weather.score(np.where(speed_ms >= self._turbine.cut_out_ms, 0.0, speed_ms))

    def predict(self, edges_s: Array, recent: Past, outside: Outside) -> Prediction:
        middles_s, weather_ms = (edges_s[:-1] + edges_s[1:]) / 2, outside.wind_ms
        steps_h = np.diff(middles_s, prepend=edges_s[0]) / HOUR_S
        outages = self._standstills.outages(recent, _hourly_ms(weather_ms, recent))
        if outages[-1]:
            idle_kw = np.full((len(middles_s), STATES), -self._turbine.most_draw_kw + 0.0)
            return Prediction(idle_kw, _PRIOR_PERSISTENCE_PER_H**steps_h, {STOPPED: _STOPPED_TEXT})
        leads_h = (middles_s - edges_s[0]) / HOUR_S + 0.5
        scores = self._power.score(np.where(outages, np.nan, recent["wind_kw"])[-24:])
        if np.isnan(scores[-1]):
            leads_h, scores = leads_h + LEADS_H[-1], np.zeros(2)
        previous = scores[-1] if np.isnan(scores[-2]) else scores[-2]
        own = _own_features(scores[-1], previous, scores[~np.isnan(scores)].mean(), middles_s)
        forecast = np.array(self._alone.predict(leads_h, stack(*own)))
        if weather_ms is not None:
            times_s = np.array([middles_s, middles_s - 2 * HOUR_S, middles_s + 2 * HOUR_S])
            told, before, after = self._told_scores(weather_ms.at(times_s))
            around = np.where(np.isnan(before + after), told, (before + after) / 2)
            last = self._told_scores(weather_ms.at(edges_s[:1] - HOUR_S / 2))
            features = stack(*own, told, around, np.where(np.isnan(last), told[0], last))
            blended = np.array(self._blended.predict(leads_h, features))
            forecast = np.where(np.isnan(blended[0]), forecast, blended)
        mean, variance, persistence_per_h = forecast
        wind_kw = self._power.value(mean[:, None] + np.sqrt(variance)[:, None] * lattice.scores(STATES))
        return Prediction(wind_kw, persistence_per_h**steps_h, {STOPPED: None})


def _hourly_ms(speed_ms: Series | None, past: Past) -> Array:
    return np.full(len(past.starts_s), np.nan) if speed_ms is None else speed_ms.means(past.edges_s)
