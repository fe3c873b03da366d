"""The time of each step, and how far the wall clock is trusted."""

from controller.model.calendar import HOUR_S

_EARLIEST_S = 946_771_200.0  # clocks that were never set start in 1970 or on the first day of 2000
_JUMP_S = 10.0  # a smaller difference between the wall clock and the time that has passed is drift
_SLACK_S = 600.0  # a clock may be corrected backwards by this much
_PATIENCE_S = HOUR_S


class ClockWatch:
    """Distrusts a wall clock that is unset, or behind a time that has already been seen.

    While it is behind, `time_s` runs on from the last time that was trusted. A later time has to be believed at once,
    since that is how a clock is set. If the clock then returns to where it was, that is believed at once too.
    """

    def __init__(self) -> None:
        self.time_s = self.elapsed_s = self.hold_s = 0.0
        self.jump_s = 0.0  # how far `time_s` leapt in this step, beyond the time that passed
        self.unset = self.behind = False
        self._running = False
        self._behind_s, self._since_jump_s = 0.0, _PATIENCE_S
        self._before_leap_s = 0.0  # what the time would be but for the last leap forward

    @property
    def trusted(self) -> bool:
        return not (self.unset or self.behind)

    @property
    def settled(self) -> bool:
        """Whether its last jump is too long ago to be taken back."""
        return self._since_jump_s >= _PATIENCE_S

    @property
    def alarm(self) -> str | None:
        return "The clock is not set" if self.unset else "The clock has gone back" if self.behind else None

    def recall(self, stored_s: float) -> None:
        """Take the last time that was seen before a restart."""
        self.time_s = max(self.time_s, stored_s)

    def set(self, time_s: float, elapsed_s: float, hold_s: float) -> None:
        """Take a time that is known to be right."""
        self.time_s, self.elapsed_s, self.hold_s = time_s, elapsed_s, hold_s

    def see(self, wall_s: float, elapsed_s: float, hold_s: float) -> None:
        expected_s = self.time_s + elapsed_s
        self._before_leap_s += elapsed_s
        self.unset = wall_s < _EARLIEST_S
        returned = not self.unset and abs(wall_s - self._before_leap_s) <= _SLACK_S
        behind = wall_s < expected_s - _SLACK_S and not returned
        self._behind_s = self._behind_s + elapsed_s if behind else 0.0
        # In the end it is believed: it may be the earlier time that was wrong.
        self.behind = behind and (self.unset or self._behind_s < _PATIENCE_S)
        # After a stall nobody knows what flowed, so no more than two periods count.
        self.set(expected_s if self.behind else wall_s, min(elapsed_s, 2 * hold_s), hold_s)
        # A later time at the start is only the time for which Windkeep was stopped.
        jump_s = self.time_s - expected_s if self._running else min(self.time_s - expected_s, 0.0)
        self.jump_s = jump_s if abs(jump_s) > _JUMP_S or not self._running else 0.0
        self._since_jump_s = 0.0 if self.jump_s else self._since_jump_s + elapsed_s
        if self.jump_s > _SLACK_S:
            self._before_leap_s = expected_s
        self._running = True

    def offset_s(self, given_s: float) -> float:
        """What to add to the times in an order, which were worked out when the wall clock read `given_s`."""
        return self.time_s - given_s if abs(self.time_s - given_s) > _JUMP_S + self.hold_s else 0.0
