"""Wind: persistence fading to climatology, blended with a weather forecast where there is one.

Power is mapped to a normal score by its rank in the site's own history. There, errors are close
to Gaussian, so a regression gives a whole distribution, and mapping back keeps it between
standstill and rated power. The weather forecast is ranked in its own history in the same way,
which removes its bias against what the turbine really made.
"""

from dataclasses import dataclass
from functools import cache
from math import gamma
from statistics import NormalDist

import numpy as np

from controller.config import Site
from controller.config.sources import Turbine
from controller.forecast import lattice
from controller.forecast.regression import LEADS_H, LeadModel, ahead, stack, trailing_mean
from controller.model.arrays import Array
from controller.model.calendar import DAY_S, HOUR_S
from controller.model.turbine import power_kw, speed_for_power_ms
from controller.series import Series

STATES = 9
_RANKS = (np.arange(200) + 0.5) / 200
_PRIOR_HOURS = 72
# Typical of hourly wind near the ground, and of a day-ahead weather forecast. Data soon replaces both.
_PRIOR_PERSISTENCE_PER_H = 0.94
_PRIOR_WEATHER_SKILL = 0.8


@cache
def _normal_scores() -> Array:
    return np.array([NormalDist().inv_cdf(rank) for rank in _RANKS])


def rayleigh_speeds_ms(mean_ms: float, count: int) -> Array:
    """Evenly ranked speeds from a Weibull distribution of shape 2."""
    return mean_ms / gamma(1.5) * np.sqrt(-np.log1p(-(np.arange(count) + 0.5) / count))


class Ranking:
    """Maps values to normal scores and back, by a sample. Tied values share their mean score."""

    def __init__(self, seen: Array, prior: Array) -> None:
        sample = np.sort(np.append(seen[~np.isnan(seen)], prior))
        self._quantiles = sample[(_RANKS * len(sample)).astype(np.intp)]
        self._values, tie = np.unique(self._quantiles, return_inverse=True)
        self._scores = np.bincount(tie, _normal_scores()) / np.bincount(tie)

    def score(self, values: Array) -> Array:
        return np.where(np.isnan(values), np.nan, np.interp(values, self._values, self._scores))

    def value(self, scores: Array) -> Array:
        return np.interp(scores, _normal_scores(), self._quantiles)


def _prior(skill: float) -> LeadModel:
    """The exact regression for autoregressive wind, and a forecast that explains `skill`^2 of it."""
    kept = _PRIOR_PERSISTENCE_PER_H**LEADS_H
    weights = stack(kept, 0, 0, 0, 0, 0, *([skill / 2, skill / 2, -skill * kept] if skill else []))
    overlap = np.sqrt((1 - kept**2) / (1 - (kept * _PRIOR_PERSISTENCE_PER_H) ** 2))
    return LeadModel(weights, (1 - skill**2) * (1 - kept**2), _PRIOR_PERSISTENCE_PER_H * overlap)


def _own_features(latest: Array, previous: Array, day_mean: Array, target_s: Array) -> list[Array | float]:
    angle = 2 * np.pi * (target_s % DAY_S) / DAY_S
    return [latest, latest - previous, day_mean, 1.0, np.sin(angle), np.cos(angle)]


@dataclass(frozen=True, eq=False)
class WindModel:
    turbine: Turbine
    power: Ranking
    weather: Ranking
    alone: LeadModel
    blended: LeadModel

    @classmethod
    def fit(cls, site: Site, starts_s: Array, wind_kw: Array, weather_ms: Series | None) -> "WindModel":
        """Learn from hourly history, and from the weather forecasts that were made for those hours."""
        prior_ms = rayleigh_speeds_ms(site.forecast.mean_wind_ms, _PRIOR_HOURS)
        told = np.full(len(starts_s), np.nan)
        if weather_ms is not None:
            told = weather_ms.means(np.append(starts_s, starts_s[-1] + HOUR_S))
        power = Ranking(wind_kw, power_kw(site.turbine, prior_ms))
        # Where no forecast was kept, the power itself stands in, so both rankings cover the same hours.
        stand_in = np.where(np.isnan(told), speed_for_power_ms(site.turbine, wind_kw), told)
        weather = Ranking(stand_in if np.count_nonzero(~np.isnan(told)) < _PRIOR_HOURS else told, prior_ms)
        scores = power.score(wind_kw)
        target_s = starts_s + (LEADS_H[:, None] + 0.5) * HOUR_S
        own = _own_features(scores, np.append(np.nan, scores[:-1]), trailing_mean(scores, 24), target_s)
        blended = _prior(_PRIOR_WEATHER_SKILL)
        if weather_ms is not None:
            told = weather.score(_calm_in_storms(site.turbine, told))
            around = (ahead(told, -2) + ahead(told, 2)) / 2
            blended = blended.fitted([*own, ahead(told), around, told], ahead(scores))
        return cls(site.turbine, power, weather, _prior(0.0).fitted(own, ahead(scores)), blended)

    def predict(self, edges_s: Array, recent_kw: Array, weather_ms: Series | None) -> tuple[Array, Array]:
        """Wind in each slot and state, and each slot's error correlation with the slot before."""
        middles_s = (edges_s[:-1] + edges_s[1:]) / 2
        leads_h = (middles_s - edges_s[0]) / HOUR_S + 0.5
        scores = self.power.score(recent_kw)
        if np.isnan(scores[-1]):
            leads_h, scores = leads_h + LEADS_H[-1], np.zeros(2)
        previous = scores[-1] if np.isnan(scores[-2]) else scores[-2]
        own = _own_features(scores[-1], previous, scores[~np.isnan(scores)].mean(), middles_s)
        forecast = np.array(self.alone.predict(leads_h, stack(*own)))
        if weather_ms is not None:
            times_s = np.array([middles_s, middles_s - 2 * HOUR_S, middles_s + 2 * HOUR_S])
            told, before, after = self.weather.score(_calm_in_storms(self.turbine, weather_ms.at(times_s)))
            around = np.where(np.isnan(before + after), told, (before + after) / 2)
            last = self.weather.score(_calm_in_storms(self.turbine, weather_ms.at(edges_s[:1] - HOUR_S / 2)))
            features = stack(*own, told, around, np.where(np.isnan(last), told[0], last))
            blended = np.array(self.blended.predict(leads_h, features))
            forecast = np.where(np.isnan(blended[0]), forecast, blended)
        mean, variance, persistence_per_h = forecast
        wind_kw = self.power.value(mean[:, None] + np.sqrt(variance)[:, None] * lattice.scores(STATES))
        return wind_kw, persistence_per_h ** (np.diff(middles_s, prepend=edges_s[0]) / HOUR_S)


def _calm_in_storms(turbine: Turbine, speed_ms: Array) -> Array:
    return np.where(speed_ms >= turbine.cut_out_ms, 0.0, speed_ms)
