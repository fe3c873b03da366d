"""What one load was told and what it really does. Its timers add up elapsed time, so no clock can upset them."""

import math
from collections import deque
from typing import NamedTuple

from controller.config.loads import Load
from controller.control.measurement.clock import ClockWatch

SETTLE_S = 20.0  # for a load to respond and a late meter to show it
IDLE_S = 300.0  # told on and taking nothing for this long, it wants no more
RETRY_S = 1800.0
LONG_AGO_S = 1e7
_NOTHING = 0.02  # of its power
_TOO_MUCH = 0.1  # of its power, beyond what it was told
_DISOBEYS_S = 120.0
_SLOW_START_S = 120.0
_ROUNDING_S, _ROUNDING_KW = 1e-3, 1e-6


class Hysteresis(NamedTuple):
    """What keeps gusts and noise from working a relay."""

    dwell_s: float = 60.0  # it is switched no faster than this
    release_s: float = 600.0  # a last-moment run stops only when it is this far ahead
    lasts_s: float = 300.0  # after it was turned down, it rises only on what the battery can give for this long
    keeps_on: float = 0.75  # of its least power: a surplus that keeps it going
    headroom: float = 0.05  # of its power: what it wants to spare before it starts under a limit, or rises again


class Appliance:
    hysteresis = Hysteresis()

    def __init__(self, load: Load, step_kw: float = 0.0) -> None:
        """`step_kw` is the least change that its device can make, as a charger that is set in whole amps has."""
        self.load, self.step_kw = load, step_kw
        self.told_kw = self.taken_kw = 0.0
        self.hold_s = 0.0  # how long what it is told now will stand
        self.able_kw = load.power_kw  # what it takes when told to take all
        self.held_s = LONG_AGO_S  # how long it has been on, or off
        self.idle_s = self.retry_in_s = self.shed_for_s = 0.0
        self.since_lowered_s = LONG_AGO_S  # since it was last turned down for a limit
        self.ready = True
        self.sated = False  # until it is seen to take power again
        self._clock_s = self._too_much_s = 0.0
        self._recent: deque[tuple[float, float, float]] = deque([(0.0, 0.0, 0.0)])  # time, told, taken

    @property
    def on(self) -> bool:
        return self.told_kw > 0

    @property
    def available(self) -> bool:
        return self.ready and self.retry_in_s <= 0

    @property
    def disobeys(self) -> bool:
        """Whether its meter has long shown more than it was told, as with a welded relay."""
        return self._too_much_s >= _DISOBEYS_S

    @property
    def lead_s(self) -> float:
        """How early a last-moment run begins, since the load may be slow to start and the next step too late."""
        return _SLOW_START_S + self.hold_s

    @property
    def headroom_kw(self) -> float:
        return self.hysteresis.headroom * self.load.power_kw

    def tell(self, power_kw: float) -> None:
        if (power_kw > 0) != self.on:
            self.held_s = 0.0
        self.told_kw = power_kw

    def power_for_run(self, power_kw: float, from_s: float, to_s: float) -> float:
        """What to tell it in this step, for a run between these times from now."""
        return power_kw if from_s <= _ROUNDING_S and to_s > 0 else 0.0

    def level_kw(self, power_kw: float) -> float:
        """The power that it can hold in place of this one: a whole number of steps, and no less than its least."""
        if self.step_kw and 0 < power_kw < self.load.power_kw:
            stepped_kw = (power_kw + _ROUNDING_KW) // self.step_kw * self.step_kw
            return max(stepped_kw, self.load.least_kw, self.step_kw)
        return max(power_kw, self.load.least_kw) if power_kw else 0.0

    def see(self, metered_kw: float | None, ready: float | None, clock: ClockWatch) -> None:
        elapsed_s, self.hold_s = clock.elapsed_s, clock.hold_s
        # Without the reading it is tried, as a need that is missed costs more than a relay closed for nothing.
        was_ready, self.ready = self.ready, ready != 0
        self.taken_kw = self.told_kw if metered_kw is None else max(metered_kw, 0.0)
        self.held_s += elapsed_s
        self.retry_in_s, self.shed_for_s = max(self.retry_in_s - elapsed_s, 0.0), max(self.shed_for_s - elapsed_s, 0.0)
        self.since_lowered_s += elapsed_s
        self._clock_s += elapsed_s
        self._recent.append((self._clock_s, self.told_kw, self.taken_kw))
        while len(self._recent) > 2 and self._recent[0][0] < self._clock_s - SETTLE_S:
            self._recent.popleft()
        self._too_much_s = self._too_much_s + elapsed_s if self._takes_more_than(self.told_kw) else 0.0
        nothing_kw = _NOTHING * self.load.power_kw
        if metered_kw is None or metered_kw > nothing_kw or (self.ready and not was_ready):
            self.idle_s, self.retry_in_s, self.sated = 0.0, 0.0, False
        elif self.told_kw > 2 * nothing_kw:
            self.idle_s += elapsed_s
        if self.idle_s >= IDLE_S and self.load.kind != "block":
            self.idle_s, self.retry_in_s, self.sated = 0.0, RETRY_S, True
        if not self.ready:
            self.able_kw = self.load.power_kw  # the next car may be another
        elif self.taken_kw > nothing_kw and all(told_kw >= self.load.power_kw for _, told_kw, _ in self._recent):
            self.able_kw += (min(self.taken_kw, self.load.power_kw) - self.able_kw) * min(elapsed_s / IDLE_S, 1.0)

    def _takes_more_than(self, told_kw: float) -> bool:
        # At full power, a load that takes more is only larger than the site file says.
        return told_kw < self.load.power_kw and self.taken_kw > told_kw + _TOO_MUCH * self.load.power_kw

    def shown_kw(self) -> tuple[float, float]:
        """The least and most of this load that the site's meter can be showing."""
        _, told_kw, taken_kw = zip(*self._recent, strict=True)
        # The site's meter may show a step before the load's own does.
        rise_kw, fall_kw = self.told_kw - min(told_kw), max(told_kw) - self.told_kw
        return (
            min(*taken_kw, max(self.taken_kw - fall_kw, self.told_kw) if fall_kw else math.inf),
            max(*taken_kw, min(self.taken_kw + rise_kw, self.told_kw)),
        )

    def expected_kw(self, power_kw: float) -> float:
        """What it will take if told this: as much more or less as it is taking beyond any recent command.

        Taking less than it was told does not show that it would refuse more, so any rise counts in full. One that has
        ignored being turned down is not counted on to obey now.
        """
        if self.sated:
            return self.taken_kw
        told_kw = [each[1] for each in self._recent]
        if self._takes_more_than(max(told_kw)):
            return max(power_kw, self.taken_kw)
        if self.taken_kw < min(told_kw):
            return min(power_kw, self.taken_kw + max(power_kw - min(told_kw), 0.0))
        return power_kw + max(self.taken_kw - max(told_kw), 0.0) * (power_kw > 0 or not any(told_kw))

    def lowered_kw(self, power_kw: float, by_kw: float) -> float:
        """What to tell it in place of `power_kw`, so that it takes `by_kw` less."""
        left_kw = min(power_kw, self.expected_kw(power_kw)) - by_kw
        # A rise is given up first. Below that, it may be taking less than it is told.
        return power_kw - by_kw if left_kw >= self.taken_kw else left_kw
