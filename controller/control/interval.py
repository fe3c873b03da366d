"""What flowed over a stretch of time that has ended. The books and the forecasts are made of these."""

from collections.abc import Mapping
from typing import NamedTuple


class Interval(NamedTuple):
    start_s: float
    seconds: float
    soc: float
    load_kw: float
    battery_kw: float
    made_kw: Mapping[str, float]  # by source
    available_kw: Mapping[str, float]
    limited: tuple[str, ...] = ()  # sources whose available power is only a guess
    hub_speed_ms: float | None = None

    @property
    def grid_kw(self) -> float:
        return self.load_kw - sum(self.made_kw.values()) - self.battery_kw
