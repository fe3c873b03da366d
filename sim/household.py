"""A synthetic household: a base load, morning and evening use, a fridge, and appliances."""

import datetime as dt
from functools import lru_cache

import numpy as np

from controller.model.arrays import Array
from controller.model.calendar import DAY_S, local_time

SAMPLE_S = 60.0
# Power as a multiple of the mean load, minutes, and uses a day: kettle, oven, washing.
_APPLIANCES = ((3.2, 3, 4.0), (3.0, 40, 1.0), (2.5, 50, 0.7))
_FRIDGE = 0.15


@lru_cache(maxsize=4)
def load_kw(seed: int, day: int, mean_kw: float, zone: dt.tzinfo) -> Array:
    """Load through one UTC day, one value a minute. It averages `mean_kw` over many days."""
    rng = np.random.default_rng([seed, 3, day + 10**6])
    minute, weekday, _ = local_time(zone, day * DAY_S + np.arange(0, DAY_S, SAMPLE_S))
    hour, weekend = minute / 60, weekday >= 5

    def hump(at_h: Array | float, width_h: float) -> Array:
        return np.asarray(np.exp(-(((hour - at_h) / width_h) ** 2) / 2))

    active = 0.8 * hump(7.2 + 1.8 * weekend, 1.1) + (0.25 + 0.3 * weekend) * hump(13, 2.5) + 1.5 * hump(19, 1.9)
    shape = 0.45 + active
    others = _FRIDGE / 3 + sum(power * minutes * uses / 1440 for power, minutes, uses in _APPLIANCES)
    load = shape / shape.mean() * (1 - others) * rng.uniform(0.85, 1.15)
    load += _FRIDGE * ((np.arange(len(hour)) + rng.integers(45)) % 45 < 15)
    for power, minutes, uses in _APPLIANCES:
        for start in rng.choice(len(hour), rng.poisson(uses), p=active / active.sum()):
            load[start : start + minutes] += power
    return np.asarray(mean_kw * load)
