"""A simulated battery and inverter. It differs from the planner's model on purpose."""

import math

import numpy as np

from controller.config.battery_care import BySoc
from controller.config.plant import Battery

# The hardware can do more than the site file allows, so a controller that overdrives it is seen to.
_HEADROOM = 1.25
_TAPER_FROM_SOC = 0.85
_CUT_OFF_SOC = (0.02, 0.995)
_SELF_DISCHARGE_PER_H = 0.03 / 720
_VOLTAGE_RISE = 0.12  # from empty to full, over the voltage at half charge


class SimulatedBattery:
    def __init__(self, config: Battery, soc: float, lag_s: float) -> None:
        self._config, self.lag_s = config, lag_s
        self.soc, self.power_kw, self.tripped = soc, 0.0, False
        self._rated_kw = max(config.max_charge_kw, config.max_discharge_kw, 1e-9)
        # What a scenario may set: the BMS's limits, as in the cold, and where its own taper starts.
        self.bms_charge_kw = self.bms_discharge_kw = math.inf
        self.taper_from_soc = _TAPER_FROM_SOC
        self._standby_kw = 0.0  # the part of `power_kw` that never reaches the cells

    @property
    def max_charge_kw(self) -> float:
        """The BMS's limit: it tapers near full, and is 0 past the cut-off."""
        if self.tripped or self.soc >= _CUT_OFF_SOC[1]:
            return 0.0
        share = min(1.0, 0.05 + (1 - self.soc) / max(1 - self.taper_from_soc, 1e-9) * 0.95)
        own_kw = _HEADROOM * self._config.max_charge_kw * share
        return min(own_kw, self.bms_charge_kw, self._on_curve_kw(self._config.charge_kw_by_soc))

    @property
    def max_discharge_kw(self) -> float:
        if self.tripped or self.soc <= _CUT_OFF_SOC[0]:
            return 0.0
        own_kw = _HEADROOM * self._config.max_discharge_kw
        return min(own_kw, self.bms_discharge_kw, self._on_curve_kw(self._config.discharge_kw_by_soc))

    def _on_curve_kw(self, curve: BySoc) -> float:
        return float(np.interp(self.soc, [soc for soc, _ in curve], [kw for _, kw in curve])) if curve else math.inf

    def step(self, command_kw: float, seconds: float) -> float:
        """Move on by `seconds`, and return the mean AC power over them."""
        low, high = -self.max_charge_kw, self.max_discharge_kw
        target, start = min(max(command_kw, low), high), min(max(self.power_kw + self._standby_kw, low), high)
        left = math.exp(-seconds / self.lag_s) if self.lag_s else 0.0
        self._standby_kw = 0.0 if target else self._config.standby_kw
        self.power_kw = target + (start - target) * left - self._standby_kw
        mean_kw = target + (start - target) * (1 - left) * self.lag_s / seconds
        hours, config = seconds / 3600, self._config
        drawn_kw = self._dc_kw(mean_kw + (self._inverter_loss_kw(mean_kw) if target else 0.0))
        self.soc -= (drawn_kw / (config.capacity_kwh * config.soh) + _SELF_DISCHARGE_PER_H * self.soc) * hours
        self.soc = min(max(self.soc, 0.0), 1.0)
        return mean_kw - self._standby_kw

    def _inverter_loss_kw(self, ac_kw: float) -> float:
        """It goes by the DC current, so it is higher when empty. The cells feed what a feeble charge cannot."""
        config = self._config
        fixed_kw, switching_kw, ohmic_kw = config.discharge_loss_kw if ac_kw > 0 else config.charge_loss_kw
        rated_kw = config.max_discharge_kw if ac_kw > 0 else config.max_charge_kw
        current = abs(ac_kw) / (rated_kw or self._rated_kw) / (1 + _VOLTAGE_RISE * (self.soc - 0.5))
        return max(fixed_kw + switching_kw * current + ohmic_kw * current**2, 0.0)

    def _dc_kw(self, ac_kw: float) -> float:
        """Losses grow with the current, and match the site file's efficiency at a third of full power."""
        config = self._config
        charge, discharge = config.charge_efficiency, config.discharge_efficiency
        if config.chemistry == "lead-acid":
            charge, discharge = 0.9 - 0.15 * self.soc, 0.9 + 0.1 * self.soc
        stress = 0.8 + 0.6 * abs(ac_kw) / self._rated_kw
        return ac_kw + abs(ac_kw) * stress * (1 / discharge - 1 if ac_kw > 0 else 1 - charge)
