"""Simulated flexible loads. What each one is follows from its table and its points."""

import math

from controller.config import Site
from controller.config.loads import Load, ready_point
from controller.model.calendar import DAY_S, HOUR_S
from controller.model.loads import fresh_needs

RELAY_DELAY_S = 0.5
CHARGER_DELAY_S = 2.0
# As shares of a window's need: the room at the start, the most that there can be, and a thermostat's hysteresis.
_FIRST_ROOM = 1.1
_TANK_SIZE = 1.5
_HYSTERESIS = 0.15


class SimulatedLoad:
    """It takes what it is told, as a dump load or a pump does."""

    delay_s = RELAY_DELAY_S

    def __init__(self, config: Load) -> None:
        self.config = config
        self.told_kw = self.taken_kwh = 0.0
        self.room_kwh = math.inf  # until it is full
        self.ready = True
        self.welded = False  # its relay stays closed, whatever it is told

    @property
    def can_take(self) -> bool:
        return self.ready and self.room_kwh > 0

    @property
    def power_kw(self) -> float:
        offered_kw = self.config.power_kw if self.welded else min(self.told_kw, self.config.power_kw)
        return offered_kw if self.can_take and offered_kw >= 0.95 * self.config.min_kw else 0.0

    def step(self, time_s: float, seconds: float) -> None:
        kwh = self.power_kw * seconds / HOUR_S
        self.taken_kwh, self.room_kwh = self.taken_kwh + kwh, self.room_kwh - kwh


class Tank(SimulatedLoad):
    """Hot water is drawn steadily, one need a day. The thermostat opens when it is hot, and closes with hysteresis."""

    def __init__(self, config: Load, need_kwh: float) -> None:
        super().__init__(config)
        self._need_kwh, self.room_kwh, self._open = need_kwh, _FIRST_ROOM * need_kwh, False

    @property
    def can_take(self) -> bool:
        return super().can_take and not self._open

    def step(self, time_s: float, seconds: float) -> None:
        super().step(time_s, seconds)
        self._open = self.room_kwh <= (_HYSTERESIS * self._need_kwh if self._open else 0.0)
        self.room_kwh = min(self.room_kwh + self._need_kwh * seconds / DAY_S, _TANK_SIZE * self._need_kwh)


class Car(SimulatedLoad):
    """It arrives as its window opens, with room for a little over its need, and leaves as it closes."""

    delay_s = CHARGER_DELAY_S

    def __init__(self, site: Site, name: str, start_s: float) -> None:
        super().__init__(site.loads[name])
        self._site, self._name, self._moves_s = site, name, start_s
        self.step(start_s, 0.0)

    def step(self, time_s: float, seconds: float) -> None:
        super().step(time_s, seconds)
        if (now_s := time_s + seconds) < self._moves_s:
            return
        stay = next((need for need in fresh_needs(self._site, now_s, now_s + DAY_S) if need.load == self._name), None)
        self.ready = stay is not None and stay.start_s <= now_s
        if stay and self.ready:
            self.room_kwh, self._moves_s = _FIRST_ROOM * stay.kwh, stay.end_s
        else:
            self._moves_s = stay.start_s if stay else now_s + DAY_S


def simulated_load(site: Site, name: str, start_s: float) -> SimulatedLoad:
    config = site.loads[name]
    if config.energy_kwh is None or config.kind == "block":
        return SimulatedLoad(config)
    return Car(site, name, start_s) if ready_point(name) in site.points else Tank(config, config.energy_kwh)
