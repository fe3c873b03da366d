"""The wind, sun and load that a simulated plant meets: made up, or replayed from data."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.model import turbine
from controller.model.arrays import Array
from controller.model.calendar import DAY_S
from controller.series import SiteData
from sim import household, sunshine, weather


class Conditions(NamedTuple):
    hub_speed_ms: float
    available_kw: Mapping[str, float]  # what each source could make; wind is always there
    load_kw: float


Surroundings = Callable[[float], Conditions]


def synthetic(site: Site) -> Surroundings:
    config = site.simulation

    @lru_cache(maxsize=2)
    def whole_day(day: int) -> tuple[Array, dict[str, Array], Array]:
        speed_ms = weather.wind_ms(config.seed, day, config.mean_wind_ms, config.weibull_shape)
        sources_kw = {"wind": turbine.power_kw(site.turbine, speed_ms)}
        if "solar" in site.fitted_sources:
            sources_kw["solar"] = sunshine.panels_kw(site, day)
        return speed_ms, sources_kw, household.load_kw(config.seed, day, config.mean_load_kw, site.zone)

    def at(time_s: float) -> Conditions:
        day, second = divmod(time_s, DAY_S)
        speed_ms, sources_kw, load_kw = whole_day(int(day))
        sample = int(second / weather.SAMPLE_S)
        available_kw = {name: kw.item(sample) for name, kw in sources_kw.items()}
        return Conditions(speed_ms.item(sample), available_kw, load_kw.item(int(second / household.SAMPLE_S)))

    return at


def replayed(site: Site, data: SiteData) -> Surroundings:
    """The data at its own times, and over again before and after them."""
    speed_ms = (
        turbine.speed_for_power_ms(site.turbine, data.wind_kw) if data.hub_speed_ms is None else data.hub_speed_ms
    )
    data.unbroken("a replay")
    start_s, span_s = data.edges_s[0], data.edges_s[-1] - data.edges_s[0]
    sources_kw = {name: np.zeros(len(data)) for name in site.fitted_sources} | data.sources_kw

    def at(time_s: float) -> Conditions:
        row = min(int(data.edges_s.searchsorted(start_s + (time_s - start_s) % span_s, side="right")), len(data)) - 1
        available_kw = {name: kw.item(row) for name, kw in sources_kw.items()}
        return Conditions(speed_ms.item(row), available_kw, data.load_kw.item(row))

    return at
