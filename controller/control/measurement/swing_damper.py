"""Calms a derived load that swings, for an inverter that takes a grid target.

That target is worked out from the load, so an error e in the meter's delay feeds the battery's power back into it. A
low-pass filter with a time constant above e brings that loop's gain below 1. Nobody knows e, and a filter makes control
slow, so the time constant grows only for as long as the load keeps turning, and the filtered load is never further from
the reading than the swing is wide. A real step thus passes at once, however noisy the meter is.
"""

import math

from controller.control.measurement.meter_delay import LONGEST_S

_TURN = 0.04  # of the battery's rating
_QUICK_S = LONGEST_S  # an echo turns at least this often
_BY_CHANCE = 1  # quick turns in a row that an appliance may make
_GROWTH_S = 6.0
_FADES_S = 100.0


class SwingDamper:
    def __init__(self, rated_kw: float) -> None:
        self._turn_kw = _TURN * rated_kw
        self._direction, self._extreme_kw, self._since_turn_s, self._quick_turns = 0, 0.0, math.inf, 0
        self._turned_at_kw, self._swings_kw = 0.0, (0.0, 0.0)  # the last two distances from one turn to the next
        self._time_constant_s, self._load_kw, self._width_kw = 0.0, 0.0, 0.0

    def load_kw(self, load_kw: float, elapsed_s: float) -> float:
        self._since_turn_s += elapsed_s
        fading = math.exp(-elapsed_s / _FADES_S)
        self._time_constant_s, self._width_kw = self._time_constant_s * fading, self._width_kw * fading
        moved_kw = load_kw - self._extreme_kw
        if moved_kw * self._direction > 0:
            self._extreme_kw = load_kw
        elif abs(moved_kw) > self._turn_kw:
            self._quick_turns = self._quick_turns + 1 if self._since_turn_s <= _QUICK_S else 0
            self._swings_kw = self._swings_kw[1], abs(self._extreme_kw - self._turned_at_kw)
            self._turned_at_kw = self._extreme_kw
            self._direction, self._extreme_kw, self._since_turn_s = 1 if moved_kw > 0 else -1, load_kw, 0.0
            if self._quick_turns > _BY_CHANCE:
                self._time_constant_s = min(self._time_constant_s + _GROWTH_S, LONGEST_S)
                self._width_kw = max(self._width_kw, min(self._swings_kw))
        kept = math.exp(-elapsed_s / self._time_constant_s) if self._time_constant_s else 0.0
        self._load_kw = load_kw + min(max(kept * (self._load_kw - load_kw), -self._width_kw), self._width_kw)
        return self._load_kw
