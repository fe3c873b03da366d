"""The time of each step, and how far the wall clock is trusted."""

from controller.model.calendar import HOUR_S

_EARLIEST_S = 946_771_200.0  # clocks that were never set start in 1970 or on the first day of 2000
_SLACK_S = 600.0
_PATIENCE_S = HOUR_S


class ClockWatch:
    """Distrusts a wall clock that is unset, or behind a time that has already been seen."""

    def __init__(self) -> None:
        self.time_s = self.elapsed_s = self.hold_s = 0.0
        self.latest_s = 0.0
        self.unset = self.behind = False
        self._behind_s = 0.0

    @property
    def trusted(self) -> bool:
        return not (self.unset or self.behind)

    @property
    def alarm(self) -> str | None:
        return "The clock is not set" if self.unset else "The clock has gone back" if self.behind else None

    def set(self, time_s: float, elapsed_s: float, hold_s: float) -> None:
        """Take a time that is known to be right."""
        self.time_s, self.elapsed_s, self.hold_s = time_s, elapsed_s, hold_s

    def see(self, wall_s: float, elapsed_s: float, hold_s: float) -> None:
        # After a stall nobody knows what flowed, so no more than two periods count.
        self.set(wall_s, min(elapsed_s, 2 * hold_s), hold_s)
        self.unset = wall_s < _EARLIEST_S
        if self.unset:
            return
        self._behind_s = self._behind_s + self.elapsed_s if wall_s < self.latest_s - _SLACK_S else 0.0
        # In the end it is believed: it may be the earlier time that was wrong.
        self.behind = 0 < self._behind_s < _PATIENCE_S
        if not self.behind:
            self.latest_s = wall_s
