"""Weibull wind for the studies: fitting it, drawing it, and what a turbine makes of it."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, signal, special, stats

from controller.config import InputError
from controller.config.sources import Turbine
from controller.model.arrays import Array
from controller.model.turbine import power_kw
from sim.weather import weibull_speed_ms


class Climate(NamedTuple):
    shape: float
    scale_ms: float
    persistence: float = 0.0  # of the normal score, from one hour to the next

    @property
    def mean_ms(self) -> float:
        return self.scale_ms * float(special.gamma(1 + 1 / self.shape))

    def speeds_ms(self, scores: Array) -> Array:
        return weibull_speed_ms(scores, self.shape, self.scale_ms)

    def capacity_factor(self, turbine: Turbine) -> float:
        edges_ms = np.linspace(0, 60, 60_001)
        chances = -np.diff(np.exp(-((edges_ms / self.scale_ms) ** self.shape)))
        return float(chances @ power_kw(turbine, (edges_ms[1:] + edges_ms[:-1]) / 2)) / max(turbine.peak_kw, 1e-12)


def fit_climate(hourly_ms: Array) -> Climate:
    """By maximum likelihood on the hours that are not dead calm."""
    speeds = hourly_ms[hourly_ms > 0]
    if len(speeds) < 24 or speeds.std() < 0.02 * speeds.mean():
        raise InputError("fitting a Weibull distribution needs 24 or more hours of varying wind speed")
    logs = np.log(speeds / speeds.max())
    shape = optimize.brentq(lambda k: np.average(logs, weights=np.exp(k * logs)) - 1 / k - logs.mean(), 0.05, 500)
    scores = special.ndtri(stats.rankdata(hourly_ms) / (len(hourly_ms) + 1))
    persistence = float(np.clip(np.corrcoef(scores[1:], scores[:-1])[0, 1], 0, 0.999))
    return Climate(float(shape), float(speeds.max() * np.mean(np.exp(shape * logs)) ** (1 / shape)), persistence)


def normal_scores(shape: tuple[int, ...], persistence: float, rng: np.random.Generator) -> Array:
    """Standard normal, and autoregressive along the first axis."""
    noise = rng.standard_normal(shape)
    if persistence:
        noise[1:] *= np.sqrt(1 - persistence**2)
        noise = signal.lfilter([1.0], [1.0, -persistence], noise, axis=0)
    return noise
