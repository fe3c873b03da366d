"""Sun: the site's own clear day, times a clearness that follows the last hours and any weather forecast.

Clearness is mapped to a normal score by its rank in the site's history, as wind is. A forecast is turned into a
clearness and scored too. A regression for each lead then gives the score, or its distance from the forecast's.
"""

from math import ceil

import numpy as np

from controller.config import Site
from controller.forecast import clear_day, lattice
from controller.forecast.history import Past
from controller.forecast.outside import Outside
from controller.forecast.ranking import Ranking
from controller.forecast.regression import LEADS_H, LeadModel, ahead, as_told, stack, trailing_mean
from controller.forecast.supply import STATES, Prediction
from controller.model.arrays import Array, Values
from controller.model.calendar import HOUR_S
from controller.model.sun import PERFORMANCE_RATIO, RATING_W_M2, Sky
from controller.series import Series

_MOST_CLEARNESS = 1.5  # the fortnight before may have had no clear day
_PRIOR_CLEARNESS = np.linspace(0.1, 1.0, 12)
_PRIOR_PERSISTENCE_PER_H = 0.85
# The tables reach this far either side of the history and the horizon: for the tail, and until the next fit.
_MARGIN_DAYS = 4
_WEEK_H = 7 * 24
_TINY = 1e-9


def _prior(variance: float, *forecast_weights: float) -> LeadModel:
    """An error that fades within hours, to a share of the last day's and the last week's."""
    kept = _PRIOR_PERSISTENCE_PER_H**LEADS_H
    weights = stack(kept, 0.3 * (1 - kept), 0.3 * (1 - kept), 0, *(each * (1 - kept) for each in forecast_weights))
    return LeadModel(weights, variance * (1 - kept**2), np.full(len(LEADS_H), _PRIOR_PERSISTENCE_PER_H))


class _Regression:
    """A score at each lead from the latest one, the last day's and the last week's, and any further features."""

    def __init__(self, prior: LeadModel, scores: Array, weights: Array, targets: Array, *further: Array) -> None:
        day, week = trailing_mean(scores, 24, weights), trailing_mean(scores, _WEEK_H, weights)
        features: list[Values] = [np.where(np.isnan(scores), day, scores), day, week, 1.0, *further]
        self._model, self._week = prior.fitted(features, targets, ahead(weights) ** 2), week[-1]

    def predict(self, leads_h: Array, scores: Array, weights: Array, *further: Array) -> Array:
        """Mean, variance and hourly persistence (3 x slots), after the last day's `scores`."""
        known = ~np.isnan(scores)
        day = scores[known] @ weights[known] / (weights[known].sum() + _TINY)
        features = stack(scores[-1] if known[-1] else day, day, self._week, 1.0, *further)
        # At dawn there is no latest hour for the next to be like.
        return np.array(self._model.predict(leads_h if known[-1] else np.maximum(leads_h, 3.0), features))


class SolarForecaster:
    """Its tables are hourly, over whole days that end where the history does, and go on past the horizon."""

    def __init__(self, site: Site, past: Past, outside: Outside) -> None:
        days = ceil(len(past.starts_s) / 24) + _MARGIN_DAYS
        past_h, future_h = 24 * days, 24 * (ceil(site.planner.horizon_hours / 24) + _MARGIN_DAYS)
        self._edges_s = edges_s = past.edges_s[-1] + HOUR_S * np.arange(-past_h, future_h + 1.0)
        unseen = np.full(past_h - len(past.starts_s), np.nan)
        made_kw, limited = np.append(unseen, past["solar_kw"]), np.append(unseen, past["solar_limited"])
        # What was measured outranks the site file.
        self._peak_kw = float(np.fmax.reduce(made_kw, initial=site.solar.peak_kw))
        latitude, longitude, self._sky = site.site.latitude, site.site.longitude, None
        if latitude is not None and longitude is not None and site.solar.peak_kw:
            self._sky = Sky.over(latitude, longitude, site.solar.every_array, edges_s)
            prior_kw = np.minimum(self._sky.clear_kw, self._peak_kw)
        else:
            prior_kw = clear_day.plain_day_kw(site, past, edges_s[:-1] + HOUR_S / 2, self._peak_kw)
        made_kw = clear_day.unlimited_kw(made_kw, np.nan_to_num(limited), prior_kw[:past_h])
        made_by_day_kw = made_kw.reshape(-1, 24)
        clear_kw = clear_day.envelope_kw(made_by_day_kw, prior_kw.reshape(-1, 24), is_geometry=self._sky is not None)
        self._clear_kw, self._weights = clear_kw.ravel(), clear_day.high_sun_weights(clear_kw).ravel()
        lately = past_h - 24 * _MARGIN_DAYS
        self._curve = clear_day.Energy(edges_s[lately:], self._clear_kw[lately:])

        before = slice(0, past_h)
        weights, clearness = self._weights[before], self._clearness(made_kw, before)
        self._ranking = Ranking(clearness, _PRIOR_CLEARNESS)
        scores = self._ranking.score(clearness)
        self._alone = _Regression(_prior(0.9), scores, weights, ahead(scores))

        told_kw = self._told_kw(outside.solar_kw, outside.irradiance_w_m2, before)
        self._slope, self._base = map(
            np.ravel, clear_day.calibration(made_by_day_kw, told_kw.reshape(-1, 24), clear_kw)
        )
        told, day_ahead = self._told_scores(told_kw, before), None
        if outside.solar_kw is None and outside.irradiance_day_ahead_w_m2 is not None:
            day_ahead = self._told_scores(self._told_kw(None, outside.irradiance_day_ahead_w_m2, before), before)
        used = as_told(told, day_ahead)
        change = np.nan_to_num(used - told)  # lets the next hours discount a forecast whose timing is poor
        self._blended = _Regression(_prior(0.4, 0.0, 0.0), scores - told, weights, ahead(scores) - used, used, change)

    def _clearness(self, power_kw: Array, hours: slice) -> Array:
        clearness = np.clip(power_kw / (self._clear_kw[hours] + _TINY), 0.0, _MOST_CLEARNESS)
        return np.where(self._weights[hours] > 0, clearness, np.nan)

    def _told_kw(self, power_kw: Series | None, irradiance_w_m2: Series | None, hours: slice) -> Array:
        """The forecast of power, and where there is none, what the site file's panels would make of the light."""
        edges_s = self._edges_s[hours.start : hours.stop + 1]
        told_kw = np.full(len(edges_s) - 1, np.nan) if power_kw is None else power_kw.means(edges_s)
        if irradiance_w_m2 is not None:
            light_w_m2 = np.maximum(irradiance_w_m2.means(edges_s), 0.0)
            level_kw = light_w_m2 / RATING_W_M2 * PERFORMANCE_RATIO * self._peak_kw
            lit_kw = level_kw if self._sky is None else self._sky.during(hours).power_kw(light_w_m2)
            told_kw = np.where(np.isnan(told_kw), np.minimum(lit_kw, self._peak_kw), told_kw)
        return told_kw

    def _told_scores(self, told_kw: Array, hours: slice) -> Array:
        likely_kw = self._slope[hours] * told_kw + self._base[hours] * self._clear_kw[hours]
        return self._ranking.score(self._clearness(likely_kw, hours))

    def _told_at(self, outside: Outside, times_s: Array) -> Array:
        """The forecast's score at rising times, NaN where it is unknown. Low sun borrows from the high sun near it."""
        first, last = np.searchsorted(self._edges_s, times_s[[0, -1]], side="right") - 1
        hours = slice(first, last + 1)
        told_kw = self._told_kw(outside.solar_kw, outside.irradiance_w_m2, hours)
        scores = self._told_scores(told_kw, hours)
        known = ~np.isnan(scores)
        if not known.any():
            return np.full(len(times_s), np.nan)
        told = np.interp(times_s, self._edges_s[hours][known] + HOUR_S / 2, scores[known])
        return np.where(np.isnan(Series(self._edges_s[first : last + 2], told_kw).at(times_s)), np.nan, told)

    def predict(self, edges_s: Array, recent: Past, outside: Outside) -> Prediction:
        recent, middles_s = recent.last(24), (edges_s[:-1] + edges_s[1:]) / 2
        leads_h = (middles_s - edges_s[0]) / HOUR_S + 0.5
        was_clear_kw = self._curve.mean_kw(recent.middles_s - HOUR_S / 2, recent.middles_s + HOUR_S / 2)
        made_kw = clear_day.unlimited_kw(recent["solar_kw"], np.nan_to_num(recent["solar_limited"]), was_clear_kw)
        weights = clear_day.high_sun_weights(was_clear_kw[None])[0]
        scores = np.where(weights > 0, self._ranking.score(made_kw / (was_clear_kw + _TINY)), np.nan)
        forecast = self._alone.predict(leads_h, scores, weights)
        if outside.solar_kw is not None or outside.irradiance_w_m2 is not None:
            was_told, told = np.split(self._told_at(outside, np.append(recent.middles_s, middles_s)), [len(scores)])
            errors = scores - was_told
            change = np.zeros(len(told)) if np.isnan(errors[-1]) else told - was_told[-1]
            blended = self._blended.predict(leads_h, errors, weights, told, change)
            blended[0] += told
            forecast = np.where(np.isnan(told), forecast, blended)
        mean, variance, persistence_per_h = forecast
        clearness = self._ranking.value(mean[:, None] + np.sqrt(variance)[:, None] * lattice.scores(STATES))
        power_kw = np.minimum(self._curve.mean_kw(edges_s[:-1], edges_s[1:])[:, None] * clearness, self._peak_kw)
        return Prediction(power_kw, persistence_per_h ** (np.diff(middles_s, prepend=edges_s[0]) / HOUR_S))
