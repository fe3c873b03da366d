"""What passes between the parts of a control step. Power is positive when discharging and when importing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from controller.config import Site
from controller.model.balance import Balance, balance_of


class Window(NamedTuple):
    """Power is positive when the battery discharges and when the grid imports."""

    target_kw: float = 0.0
    min_kw: float = 0.0
    max_kw: float = 0.0

    @classmethod
    def fixed(cls, battery_kw: float) -> "Window":
        return cls(0.0, battery_kw, battery_kw)

    def power_kw(self, net_kw: float) -> float:
        """What an inverter that follows its own meter does, given the load less the supply."""
        return min(max(net_kw - self.target_kw, self.min_kw), self.max_kw)

    def within(self, low_kw: float, high_kw: float) -> "Window":
        return Window(self.target_kw, *(min(max(kw, low_kw), high_kw) + 0.0 for kw in (self.min_kw, self.max_kw)))


@dataclass(frozen=True, slots=True)
class Snapshot:
    time_s: float
    soc: float
    supply_kw: float
    load_kw: float
    battery_kw: float = 0.0
    max_charge_kw: float = math.inf  # the BMS's own limits
    max_discharge_kw: float = math.inf
    # Load or supply was derived from the battery's own power, so the setpoint feeds back into it.
    fed_back: bool = False
    # How far the SOC should have moved since its reading last changed.
    soc_drift: float = 0.0
    # The supply available over the last quarter of an hour or so, if that differs from `supply_kw`.
    steady_supply_kw: float | None = None
    sheddable_kw: float = 0.0
    shared_kw: float = 0.0
    sources_kw: Mapping[str, float] = field(default_factory=dict)  # for curtailment and the books
    netted_kwh: float = 0.0  # import less export so far, where the meter nets them over a while

    @property
    def net_kw(self) -> float:
        return self.load_kw - self.supply_kw

    @property
    def balance(self) -> Balance:
        return Balance(self.net_kw, self.sheddable_kw, self.shared_kw)

    def with_sources(self, site: Site, sources_kw: Mapping[str, float]) -> "Snapshot":
        net_kw, sheddable_kw, shared_kw = map(float, balance_of(site, sources_kw, 0.0))
        return replace(self, supply_kw=-net_kw, sheddable_kw=sheddable_kw, shared_kw=shared_kw, sources_kw=sources_kw)


class Request(NamedTuple):
    battery_kw: float
    mode: str
    reason: str
    window: Window | None = None  # what else the load may make of it; None for that power alone


# Why control has stopped: something is not known, the grid is down, or the readings contradict physics.
Stop = Literal["doubt", "outage", "wiring"]


@dataclass(frozen=True, slots=True)
class Setpoint:
    battery_kw: float = 0.0
    # The grid flow that goes with it, for inverters that take a grid target. None when unknown.
    grid_kw: float | None = None
    limits_kw: Mapping[str, float] = field(default_factory=dict)  # by source; one that is not named is not limited
    limited_by: str | None = None
    safe: bool = False
    # Set at an SOC limit, and cleared only once the SOC has left it by the hysteresis.
    empty: bool = False
    full: bool = False
    stop: Stop = "doubt"  # while `safe`
    # The whole command, of which `battery_kw` is the value just now. None for that power alone.
    window: Window | None = None
    # What the guard allows. A device may lag behind `window` to spare its flash, but never outside these.
    low_kw: float = -math.inf
    high_kw: float = math.inf
    urgent: bool = False  # the owner or a check of the wiring asks, so it must not wait
    loads_kw: Mapping[str, float] = field(default_factory=dict)  # by flexible load; 0 is off

    @property
    def command(self) -> Window:
        return self.window or Window.fixed(self.battery_kw)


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
