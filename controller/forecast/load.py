"""Load: a profile by hour and kind of day, corrected by how the last hours have gone."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from controller.config import Site
from controller.forecast.regression import LEADS_H, LeadModel, ahead, stack, trailing_mean
from controller.model.arrays import Array, Index
from controller.model.calendar import DAY_S, HOUR_S, local_time
from controller.series import Series

VALUES = 3
_HALF_LIFE_S = 14 * DAY_S
_PRIOR_ERRORS = np.linspace(-0.5, 0.5, 12)
_PRIOR = LeadModel(stack(0.6**LEADS_H, 0.3 * 0.98**LEADS_H), np.full(len(LEADS_H), 1.0), np.full(len(LEADS_H), 0.6))


def _cell(zone: dt.tzinfo, times_s: Array) -> Index:
    """The hour of a working day (0 to 23) or of a weekend day (24 to 47)."""
    minute, weekday, _ = local_time(zone, times_s)
    return minute // 60 + 24 * (weekday >= 5)


def _shrunk_mean(group: Index, values: Array, weights: Array, prior: Array, prior_weight: float) -> Array:
    total = np.bincount(group, weights * values, len(prior)) + prior_weight * prior
    mean: Array = total / (np.bincount(group, weights, len(prior)) + prior_weight)
    return mean


@dataclass(frozen=True, eq=False)
class LoadModel:
    zone: dt.tzinfo
    profile_kw: Array
    scale_kw: Array  # errors grow with the load, so they are measured against this
    correction: LeadModel
    spread: Array  # equally likely errors, in standard deviations
    floor_kw: float

    @classmethod
    def fit(cls, site: Site, starts_s: Array, load_kw: Array, latest_kw: float, told_kw: Series | None) -> "LoadModel":
        cells, seen = _cell(site.zone, starts_s + HOUR_S / 2), ~np.isnan(load_kw)
        cell, load = cells[seen], load_kw[seen]
        weights = 0.5 ** ((starts_s[-1] - starts_s[seen]) / _HALF_LIFE_S)
        guess = site.forecast.mean_load_kw
        if guess is None:
            # With nothing to go on, suppose the battery was sized to hold about a day's load.
            guess = site.battery.capacity_kwh / 24 if np.isnan(latest_kw) else latest_kw
        level = _shrunk_mean(np.zeros_like(cell), load, weights, np.array([guess]), 3.0)
        hourly = _shrunk_mean(cell % 24, load, weights, np.repeat(level, 24), 0.5)
        profile = _shrunk_mean(cell, load, weights, np.tile(hourly, 2), 2.0)
        scale = np.abs(profile) + 0.1 * np.abs(load).mean() + 1e-6 if len(load) else np.abs(profile) + 1e-6
        model = cls(site.zone, profile, scale, _PRIOR, np.zeros(VALUES), float(load.min(initial=0.0)))
        expected, scale = model._expected(starts_s + HOUR_S / 2, told_kw)
        errors = (load_kw - expected) / scale
        sample = np.sort(np.append(errors[seen], _PRIOR_ERRORS))
        prior = replace(_PRIOR, variance=sample.var() * (1 - _PRIOR.weights[:, 0] ** 2))
        features = [errors, trailing_mean(errors, 24)]
        thirds = np.array([part.mean() for part in np.array_split(sample, VALUES)])
        spread = (thirds - thirds.mean()) / sample.std()
        return replace(model, correction=prior.fitted(features, ahead(errors)), spread=spread)

    def _expected(self, times_s: Array, told_kw: Series | None) -> tuple[Array, Array]:
        cell = _cell(self.zone, times_s)
        usual = self.profile_kw[cell]
        if told_kw is not None:
            told = told_kw.at(times_s)
            usual = np.where(np.isnan(told), usual, told)
        return usual, self.scale_kw[cell]

    def predict(self, edges_s: Array, recent_s: Array, recent_kw: Array, told_kw: Series | None) -> Array:
        """Equally likely loads for each slot. `told_kw` is a forecast from outside, if there is one."""
        middles_s, count = (edges_s[:-1] + edges_s[1:]) / 2, len(recent_s)
        expected, scale = self._expected(np.append(recent_s + HOUR_S / 2, middles_s), told_kw)
        errors = (recent_kw - expected[:count]) / scale[:count]
        seen = errors[~np.isnan(errors)]
        features = np.array([0.0 if np.isnan(errors[-1]) else errors[-1], seen.sum() / max(len(seen), 1)])
        mean, variance, _ = self.correction.predict((middles_s - edges_s[0]) / HOUR_S + 0.5, features)
        error = mean[:, None] + np.sqrt(variance)[:, None] * self.spread
        return np.maximum(expected[count:, None] + scale[count:, None] * error, self.floor_kw)
