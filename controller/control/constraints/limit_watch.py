"""Watches the meter, to tell when a hard grid limit is not being held."""

import math

from controller.control.constraints.operator_limits import describe
from controller.control.types import Envelope
from controller.model.limits import NO_LIMITS

# Time beyond a limit fills a leaky bucket, so that dips cannot hide a swing.
_FULL_S = 60.0
_LEAK = 0.25  # seconds for each second within the limit
_CLEAR_S = _FULL_S * (1 - _LEAK)  # after a minute within it


class LimitWatch:
    def __init__(self) -> None:
        self.alarm: str | None = None
        self._beyond_s = 0.0

    @property
    def failing(self) -> bool:
        """Whether the meter is beyond a limit just now, and has been for long."""
        return self._beyond_s >= _FULL_S

    def see(self, envelope: Envelope, grid_kw: float | None, elapsed_s: float) -> None:
        limits, slack_kw = envelope.hard_limits, envelope.limit_slack_kw
        beyond = grid_kw is not None and not -limits.export_kw - slack_kw <= grid_kw <= limits.import_kw + slack_kw
        # No one step counts for the whole, since every change is seen for a step before it is answered.
        change_s = min(elapsed_s, _FULL_S / 3) if beyond else -math.inf if limits == NO_LIMITS else -_LEAK * elapsed_s
        self._beyond_s = min(max(self._beyond_s + change_s, 0.0), _FULL_S)
        if self.failing:
            self.alarm = f"The grid limit ({describe(limits)}) is not being held"
        elif self._beyond_s <= _CLEAR_S:
            self.alarm = None
