"""The least that the battery is sure to be able to give or take, worked out from the plant's truth."""

from controller.config import Site
from controller.model.calendar import HOUR_S
from hil.invariants.trace import Trace, Truth
from hil.vendors import EMULATORS

__all__ = ["charge_reach_kw", "discharge_reach_kw", "reports_bms_limit"]

# Of the cells' energy, at least this share passes the inverter.
_LEAST_EFFICIENCY = 0.8


def discharge_reach_kw(trace: Trace, truth: Truth) -> float:
    """An override's reserve or stop SOC does not count: a grid limit spends it."""
    battery = trace.site.battery
    tapered_kw = _tapered_kw(trace, truth.soc - max(battery.soc_min, battery.reserve_soc)) * _LEAST_EFFICIENCY
    reach_kw = min(battery.max_discharge_kw, truth.bms_discharge_kw, tapered_kw)
    if inverter_kw := trace.site.shared_inverter_kw:
        reach_kw = min(reach_kw, max(inverter_kw - truth.available_kw.get("solar", 0.0), 0.0))
    return reach_kw


def charge_reach_kw(trace: Trace, truth: Truth) -> float:
    battery = trace.site.battery
    return min(battery.max_charge_kw, truth.bms_charge_kw, _tapered_kw(trace, battery.soc_max - truth.soc))


def _tapered_kw(trace: Trace, soc_left: float) -> float:
    """Near an SOC limit the power must be so low that the limit holds even if no other command arrives."""
    battery, control = trace.site.battery, trace.site.control
    usable = soc_left - control.soc_margin - control.soc_hysteresis - trace.tolerances.soc
    if usable <= 0 or battery.soh <= battery.soh_min:
        return 0.0
    return usable * battery.capacity_kwh * battery.soh * HOUR_S / trace.site.command_life_s


def reports_bms_limit(site: Site, side: str) -> bool:
    """For "charge" or "discharge"."""
    device = site.points.get(f"max_{side}_kw") or site.points.get(f"max_{side}_a")
    emulator = EMULATORS.get(device.profile or "") if device else None
    return device is not None and (emulator is None or emulator.reports_bms_limits)
