"""The check for an inverter that takes a grid target.

With a wrong sign or scale, no target that is worked out from the readings rests such a battery, so a step test cannot
pause it. Only a target of 0 means the same in every sign and scale. An inverter that strays is therefore handed back
for a moment. It is at fault if it then changes course, and strays again each time that it is given a target.
"""

from typing import NamedTuple

_CLEAR = 0.1  # of the battery's rated power
_STRAY = 0.25  # of the power that it is told
_UNSEEN = 0.02  # of a step of the meter
_PAUSES = 3  # in a row, so that an appliance cannot have made each change
_RETURNS_WITHIN = 3  # phases
_FIRST_REST_S, _LONGEST_REST_S = 300.0, 6 * 3600.0


class Aimed(NamedTuple):
    """Readings, beside the battery power that would put the meter on its target."""

    told_kw: float
    battery_kw: float
    grid_kw: float


class AimCheck:
    def __init__(self, rated_kw: float, phase_s: float) -> None:
        self._clear_kw, self._phase_s = _CLEAR * rated_kw, phase_s
        self._strayed: Aimed | None = None  # the readings before the pause, while there is one
        self._side, self._seconds, self._since_s = 0, 0.0, 0.0
        self._faults, self._rest_s, self._next_rest_s = 0, 0.0, _FIRST_REST_S

    @property
    def pausing(self) -> bool:
        return self._strayed is not None

    def interrupt(self) -> None:
        self._strayed, self._side, self._seconds = None, 0, 0.0

    def fault(self, now: Aimed, elapsed_s: float) -> Aimed | None:
        """The readings under a target, once they are shown to be wrong."""
        self._seconds += elapsed_s
        if self._strayed is None:
            self._watch(now, elapsed_s)
            return None
        if self._seconds < self._phase_s:
            return None
        strayed, self._since_s = self._strayed, 0.0
        self.interrupt()
        if self._was_misled(strayed, now):
            self._faults += 1
        else:
            self._faults, self._rest_s = 0, self._next_rest_s
            self._next_rest_s = min(2 * self._next_rest_s, _LONGEST_REST_S)
        return strayed if self._faults >= _PAUSES else None

    def _watch(self, now: Aimed, elapsed_s: float) -> None:
        self._rest_s, self._since_s = self._rest_s - elapsed_s, self._since_s + elapsed_s
        if self._since_s > _RETURNS_WITHIN * self._phase_s:
            self._faults = 0
        miss_kw = now.battery_kw - now.told_kw
        # With the meter at 0, it already does what it would do by itself.
        strays = abs(miss_kw) > self._clear_kw + _STRAY * abs(now.told_kw) and abs(now.grid_kw) > self._clear_kw
        side = 0 if not strays or self._rest_s > 0 else 1 if miss_kw > 0 else -1
        if side == 0 or side != self._side:
            self._side, self._seconds = side, 0.0
        elif self._seconds >= self._phase_s:
            self._strayed, self._seconds = now, 0.0

    def _was_misled(self, strayed: Aimed, paused: Aimed) -> bool:
        battery_step_kw, grid_step_kw = paused.battery_kw - strayed.battery_kw, paused.grid_kw - strayed.grid_kw
        battery_moved, on_zero = abs(battery_step_kw) > self._clear_kw, abs(paused.grid_kw) < self._clear_kw
        if abs(grid_step_kw) <= self._clear_kw or not (battery_moved or on_zero):
            return False
        least_kw, most_kw = sorted((0.0, strayed.told_kw))
        held_back = least_kw - self._clear_kw <= strayed.battery_kw <= most_kw + self._clear_kw
        # A BMS may hold a battery back. But one that reads nothing cannot have brought the meter to 0.
        unseen = max(abs(strayed.battery_kw), abs(paused.battery_kw)) < _UNSEEN * abs(grid_step_kw)
        return not held_back or (on_zero and unseen)
