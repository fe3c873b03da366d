"""The last word on every setpoint. Nothing reaches a device except through here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from controller.config import Site
from controller.control.snapshot import Snapshot
from controller.model.balance import battery_range_kw, residual_kw
from controller.model.battery import power_to_reach_kw
from controller.model.calendar import HOUR_S

# Why control has stopped: something is not known, the grid is down, or the readings contradict physics.
Stop = Literal["doubt", "outage", "wiring"]


@dataclass(frozen=True, slots=True)
class Setpoint:
    battery_kw: float = 0.0
    # The grid flow that goes with it, for inverters that take a grid target. None when unknown.
    grid_kw: float | None = None
    limits_kw: Mapping[str, float] = field(default_factory=dict)  # by source; one that is not named is not limited
    limited_by: str | None = None
    safe: bool = False
    # Set at an SOC limit, and cleared only once the SOC has left it by the hysteresis.
    empty: bool = False
    full: bool = False
    stop: Stop = "doubt"  # while `safe`


def safe_setpoint(site: Site, previous: Setpoint, stop: Stop = "doubt") -> Setpoint:
    """Zero power at once, and no more supply than may be exported whatever the load is."""
    limits_kw, left_kw = {}, site.grid.export_limit_kw
    for name, source in reversed(site.sources.items()):
        if source.curtailable and left_kw is not None:
            limits_kw[name] = min(source.peak_kw, left_kw)
            left_kw -= limits_kw[name]
    return replace(previous, battery_kw=0.0, grid_kw=None, limits_kw=limits_kw, limited_by=None, safe=True, stop=stop)


def deadband_kw(site: Site) -> float:
    given = site.control.deadband_kw
    return 0.005 * max(site.battery.max_charge_kw, site.battery.max_discharge_kw) if given is None else given


def guard(site: Site, snapshot: Snapshot, wanted_kw: float, previous: Setpoint) -> Setpoint:
    """The power nearest to `wanted_kw` that is calm and within every limit. Limits beat calm."""
    battery, control = site.battery, site.control
    floor, ceiling = battery.soc_floor + control.soc_margin, battery.soc_max - control.soc_margin
    lowest, highest = snapshot.soc + min(snapshot.soc_drift, 0.0), snapshot.soc + max(snapshot.soc_drift, 0.0)
    empty = lowest <= floor + (control.soc_hysteresis if previous.empty else 0.0)
    full = highest >= ceiling - (control.soc_hysteresis if previous.full else 0.0)
    # Near a limit the power tapers, so that the limit holds even if this is the last command to arrive.
    hours = site.command_life_s / HOUR_S
    low_kw, high_kw = battery_range_kw(site, snapshot.balance)
    high_kw, high_rule = min(
        (
            float(high_kw),
            _why(
                site,
                high_kw == battery.max_discharge_kw,
                "shared inverter" if battery.export_to_grid else "export switch",
            ),
        ),
        (snapshot.max_discharge_kw, "BMS limit"),
        (0.0 if empty else float(power_to_reach_kw(battery, lowest, floor, hours)), "lowest SOC"),
    )
    most_charge_kw, low_rule = min(
        (-float(low_kw), _why(site, low_kw == -battery.max_charge_kw, "grid-charging switch")),
        (snapshot.max_charge_kw, "BMS limit"),
        (0.0 if full else -float(power_to_reach_kw(battery, highest, ceiling, hours)), "highest SOC"),
    )
    calm_kw = _calm(site, snapshot, wanted_kw if math.isfinite(wanted_kw) else 0.0, previous.battery_kw)
    step_kw = (battery.ramp_kw_per_s or math.inf) * control.period_s
    ramped_kw = min(max(calm_kw, previous.battery_kw - step_kw), previous.battery_kw + step_kw)
    power_kw = min(max(ramped_kw, -most_charge_kw), high_kw) + 0.0
    limited_by = "ramp limit" if ramped_kw != calm_kw else None
    if abs(power_kw - ramped_kw) > 1e-9:
        limited_by = high_rule if power_kw < ramped_kw else low_rule
    return Setpoint(power_kw, float(residual_kw(site, snapshot.balance, power_kw)), {}, limited_by, False, empty, full)


def _why(site: Site, at_full_power: bool, switch: str) -> str:
    return "SOH floor" if site.battery.worn_out else "power limit" if at_full_power else switch


def _calm(site: Site, snapshot: Snapshot, wanted_kw: float, previous_kw: float) -> float:
    control, band_kw = site.control, deadband_kw(site)
    # It takes twice the deadband to start as to stop, so noise cannot switch the inverter on and off.
    if abs(wanted_kw) < (2 if previous_kw == 0 else 1) * band_kw:
        wanted_kw = 0.0
    if abs(wanted_kw - previous_kw) < band_kw:
        return previous_kw if wanted_kw else 0.0
    if snapshot.fed_back:
        # A meter that is quicker than the battery's own reading shows each change as a change of
        # load. Moving no faster than the inverter responds keeps that echo from growing.
        share = control.period_s / (control.period_s + control.response_s)
        return previous_kw + share * (wanted_kw - previous_kw)
    return wanted_kw
