"""Watches the meter, to tell when a hard grid limit is not being held."""

from controller.control.constraints.operator_limits import describe
from controller.control.types import Envelope

_PATIENCE_S = 60.0
_SLACK = 0.02  # of the battery's rating


class LimitWatch:
    def __init__(self) -> None:
        self.alarm: str | None = None
        self._beyond_s = 0.0

    def see(self, envelope: Envelope, grid_kw: float | None, elapsed_s: float) -> None:
        battery, limits = envelope.battery, envelope.hard_limits
        slack_kw = _SLACK * max(battery.max_charge_kw, battery.max_discharge_kw)
        beyond = grid_kw is not None and not -limits.export_kw - slack_kw <= grid_kw <= limits.import_kw + slack_kw
        self._beyond_s = self._beyond_s + elapsed_s if beyond else 0.0
        failing = self._beyond_s > _PATIENCE_S
        self.alarm = f"The grid limit ({describe(limits)}) is not being held" if failing else None
