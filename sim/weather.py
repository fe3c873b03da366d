"""Synthetic wind: Weibull speeds that persist for hours, with gusts."""

from functools import lru_cache
from math import gamma

import numpy as np
from scipy.special import log_ndtr

from controller.model.arrays import Array
from controller.model.calendar import DAY_S

SAMPLE_S = 10.0
PERSISTENCE_PER_H = 0.94
_TURBULENCE = 0.12
_GUST_S = 40.0


def weibull_speed_ms(scores: Array, shape: float, scale_ms: float) -> Array:
    """The Weibull speed with the same rank as each standard normal score."""
    return np.asarray(scale_ms * (-log_ndtr(-scores)) ** (1 / shape))


def weibull_scale_ms(mean_ms: float, shape: float) -> float:
    return mean_ms / gamma(1 + 1 / shape)


def persistent(seed: tuple[int, ...], day: int, per_day: int, persistence: float) -> Array:
    """A day of an autoregressive standard normal series, with its closing sample.

    It is a filter over noise seeded by the day, so any day can be made alone and still join the next.
    """
    kernel = persistence ** np.arange(int(np.log(1e-4) / np.log(persistence)))
    days = range(day - len(kernel) // per_day - 1, day + 2)
    noise = np.concatenate([np.random.default_rng([*seed, d + 10**6]).standard_normal(per_day) for d in days])
    end = len(noise) - per_day + 1
    return np.convolve(noise[end - per_day - len(kernel) : end], kernel / np.sqrt(kernel @ kernel), "valid")


def hourly_wind_ms(seed: int, day: int, mean_ms: float, shape: float) -> Array:
    """Speeds on the 25 hour marks of one UTC day, counted from 1970."""
    scores = persistent((seed, 1), day, 24, PERSISTENCE_PER_H)
    return weibull_speed_ms(scores, shape, weibull_scale_ms(mean_ms, shape))


@lru_cache(maxsize=4)
def wind_ms(seed: int, day: int, mean_ms: float, shape: float) -> Array:
    """Speeds through one UTC day, one every SAMPLE_S."""
    count = int(DAY_S / SAMPLE_S)
    mean = np.interp(np.arange(count), np.linspace(0, count, 25), hourly_wind_ms(seed, day, mean_ms, shape))
    gusts = persistent((seed, 2), day, count, float(np.exp(-SAMPLE_S / _GUST_S)))[:count]
    return np.maximum(mean * (1 + _TURBULENCE * gusts), 0.0)
