"""A simulated battery and inverter. It differs from the planner's model on purpose."""

import math

from controller.config.plant import Battery

# The hardware can do more than the site file allows, so a controller that overdrives it is seen to.
_HEADROOM = 1.25
_TAPER_FROM_SOC = 0.85
_CUT_OFF_SOC = (0.02, 0.995)
_SELF_DISCHARGE_PER_H = 0.03 / 720


class SimulatedBattery:
    def __init__(self, config: Battery, soc: float, lag_s: float) -> None:
        self._config, self.lag_s = config, lag_s
        self.soc, self.power_kw, self.tripped = soc, 0.0, False
        self._rated_kw = max(config.max_charge_kw, config.max_discharge_kw, 1e-9)

    @property
    def max_charge_kw(self) -> float:
        """The BMS's limit: it tapers near full, and is 0 past the cut-off."""
        if self.tripped or self.soc >= _CUT_OFF_SOC[1]:
            return 0.0
        return _HEADROOM * self._config.max_charge_kw * min(1.0, 0.05 + (1 - self.soc) / (1 - _TAPER_FROM_SOC) * 0.95)

    @property
    def max_discharge_kw(self) -> float:
        return 0.0 if self.tripped or self.soc <= _CUT_OFF_SOC[0] else _HEADROOM * self._config.max_discharge_kw

    def step(self, command_kw: float, seconds: float) -> float:
        """Move on by `seconds`, and return the mean AC power over them."""
        low, high = -self.max_charge_kw, self.max_discharge_kw
        target, start = min(max(command_kw, low), high), min(max(self.power_kw, low), high)
        left = math.exp(-seconds / self.lag_s) if self.lag_s else 0.0
        self.power_kw = target + (start - target) * left
        mean_kw = target + (start - target) * (1 - left) * self.lag_s / seconds
        hours, config = seconds / 3600, self._config
        self.soc -= (
            self._dc_kw(mean_kw) / (config.capacity_kwh * config.soh) + _SELF_DISCHARGE_PER_H * self.soc
        ) * hours
        self.soc = min(max(self.soc, 0.0), 1.0)
        return mean_kw

    def _dc_kw(self, ac_kw: float) -> float:
        """Losses grow with the current, and match the site file's efficiency at a third of full power."""
        config = self._config
        charge, discharge = config.charge_efficiency, config.discharge_efficiency
        if config.chemistry == "lead-acid":
            charge, discharge = 0.9 - 0.15 * self.soc, 0.9 + 0.1 * self.soc
        stress = 0.8 + 0.6 * abs(ac_kw) / self._rated_kw
        return ac_kw + abs(ac_kw) * stress * (1 / discharge - 1 if ac_kw > 0 else 1 - charge)
