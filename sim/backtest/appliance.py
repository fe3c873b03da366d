"""The backtest's flexible load, which can be timed within a row of data. Its power is its mean over the row."""

import math

from controller.control.allocation.loads.appliance import Appliance, Hysteresis
from controller.control.measurement.clock import ClockWatch


class IdealAppliance(Appliance):
    """It does as it is told at once, and there is no noise to keep it from."""

    hysteresis = Hysteresis(dwell_s=0.0, release_s=0.0, lasts_s=0.0, keeps_on=math.inf, headroom=0.0)

    @property
    def lead_s(self) -> float:
        return 0.0

    def see(self, metered_kw: float | None, ready: float | None, clock: ClockWatch) -> None:
        least_kw, self.taken_kw, self.hold_s = self.load.least_kw, self.told_kw, clock.hold_s
        self.held_s += clock.elapsed_s * (self.told_kw / least_kw if 0 < self.told_kw < least_kw else 1.0)

    def power_for_run(self, power_kw: float, from_s: float, to_s: float) -> float:
        return power_kw * max(min(to_s, self.hold_s) - max(from_s, 0.0), 0.0) / self.hold_s

    def level_kw(self, power_kw: float) -> float:
        return power_kw

    def shown_kw(self) -> tuple[float, float]:
        return self.told_kw, self.told_kw

    def expected_kw(self, power_kw: float) -> float:
        return power_kw
