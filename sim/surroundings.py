"""The wind and load that a simulated plant meets: made up, or replayed from data."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from controller.config import Site
from controller.model import turbine
from controller.model.arrays import Array
from controller.model.calendar import DAY_S
from controller.series import SiteData
from sim import household, weather


class Conditions(NamedTuple):
    hub_speed_ms: float
    wind_kw: float  # what the turbine could make
    load_kw: float


Surroundings = Callable[[float], Conditions]


def synthetic(site: Site) -> Surroundings:
    config = site.simulation

    @lru_cache(maxsize=2)
    def whole_day(day: int) -> tuple[Array, Array, Array]:
        speed_ms = weather.wind_ms(config.seed, day, config.mean_wind_ms, config.weibull_shape)
        load_kw = household.load_kw(config.seed, day, config.mean_load_kw, site.zone)
        return speed_ms, turbine.power_kw(site.turbine, speed_ms), load_kw

    def at(time_s: float) -> Conditions:
        day, second = divmod(time_s, DAY_S)
        speed_ms, wind_kw, load_kw = whole_day(int(day))
        gust = int(second / weather.SAMPLE_S)
        return Conditions(speed_ms.item(gust), wind_kw.item(gust), load_kw.item(int(second / household.SAMPLE_S)))

    return at


def replayed(site: Site, data: SiteData) -> Surroundings:
    """The data at its own times, and over again before and after them."""
    speed_ms = (
        turbine.speed_for_power_ms(site.turbine, data.wind_kw) if data.hub_speed_ms is None else data.hub_speed_ms
    )
    data.unbroken("a replay")
    start_s, span_s = data.edges_s[0], data.edges_s[-1] - data.edges_s[0]

    def at(time_s: float) -> Conditions:
        row = min(int(data.edges_s.searchsorted(start_s + (time_s - start_s) % span_s, side="right")), len(data)) - 1
        return Conditions(speed_ms.item(row), data.wind_kw.item(row), data.load_kw.item(row))

    return at
