"""The last word on every setpoint. Nothing reaches a device except through here."""

import math

from controller.config import Site
from controller.control.types import Setpoint, Snapshot, Stop, Window
from controller.model import taper
from controller.model.balance import battery_range_kw, residual_kw
from controller.model.battery import power_to_reach_kw
from controller.model.calendar import HOUR_S


def safe_setpoint(site: Site, previous: Setpoint, stop: Stop = "doubt") -> Setpoint:
    """Zero power at once, and no more supply than may be exported whatever the load is."""
    limits_kw, left_kw = {}, site.grid.export_limit_kw
    if left_kw is not None:
        left_kw = max(left_kw - sum(each.peak_kw for each in site.sources.values() if not each.curtailable), 0.0)
    for name, source in reversed(site.sources.items()):
        if source.curtailable and left_kw is not None:
            limits_kw[name] = min(source.peak_kw, left_kw)
            left_kw -= limits_kw[name]
    return Setpoint(limits_kw=limits_kw, safe=True, empty=previous.empty, full=previous.full, stop=stop)


def deadband_kw(site: Site) -> float:
    given = site.control.deadband_kw
    return 0.005 * max(site.battery.max_charge_kw, site.battery.max_discharge_kw) if given is None else given


def guard(
    site: Site, snapshot: Snapshot, wanted_kw: float, previous: Setpoint, window: Window | None = None
) -> Setpoint:
    """The power nearest to `wanted_kw` that is calm and within every limit, and `window` cut to those limits."""
    battery, control = site.battery, site.control
    floor, ceiling = battery.soc_floor + control.soc_margin, battery.soc_max - control.soc_margin
    lowest, highest = snapshot.soc + min(snapshot.soc_drift, 0.0), snapshot.soc + max(snapshot.soc_drift, 0.0)
    empty = lowest <= floor + (control.soc_hysteresis if previous.empty else 0.0)
    full = highest >= ceiling - (control.soc_hysteresis if previous.full else 0.0)
    # Near a limit the power tapers, so that the limit holds even if this is the last command to arrive.
    hours = site.command_life_s / HOUR_S
    most_out = min(
        (snapshot.max_discharge_kw, "BMS limit"),
        (0.0 if empty else float(power_to_reach_kw(battery, lowest, floor, hours)), "lowest SOC"),
        (0.0 if battery.worn_out else battery.max_discharge_kw, "SOH floor" if battery.worn_out else "power limit"),
    )
    most_in = min(
        (snapshot.max_charge_kw, "BMS limit"),
        (0.0 if full else -float(power_to_reach_kw(battery, highest, ceiling, hours)), "highest SOC"),
        (0.0 if battery.worn_out else battery.max_charge_kw, "SOH floor" if battery.worn_out else "power limit"),
    )
    if taper.tapers(battery):
        period_h = control.period_s / HOUR_S
        out_kw, in_kw = (
            abs(float(power_to_reach_kw(battery, soc, taper.furthest_soc(battery, soc, period_h, charging), period_h)))
            for soc, charging in ((lowest, False), (highest, True))
        )
        most_out, most_in = _tighter(most_out, out_kw, "taper"), _tighter(most_in, in_kw, "taper")
    # These move with the load, so they bind one power. A window keeps to them by its target.
    low_kw, high_kw = map(float, battery_range_kw(site, snapshot.balance))
    high_kw, high_rule = _tighter(most_out, high_kw, "shared inverter" if battery.export_to_grid else "export switch")
    most_charge_kw, low_rule = _tighter(most_in, -low_kw, "grid-charging switch")
    calm_kw = _calm(site, snapshot, wanted_kw if math.isfinite(wanted_kw) else 0.0, previous.battery_kw)
    step_kw = (battery.ramp_kw_per_s or math.inf) * control.period_s
    ramped_kw = min(max(calm_kw, previous.battery_kw - step_kw), previous.battery_kw + step_kw)
    power_kw = min(max(ramped_kw, -most_charge_kw), high_kw) + 0.0
    limited_by = "ramp limit" if ramped_kw != calm_kw else None
    if abs(power_kw - ramped_kw) > 1e-9:
        limited_by = high_rule if power_kw < ramped_kw else low_rule
    grid_kw, limits_kw = float(residual_kw(site, snapshot.balance, power_kw)), (-most_in[0], most_out[0])
    allowed = _allowed(site, window, *limits_kw)
    return Setpoint(power_kw, grid_kw, {}, limited_by, False, empty, full, "doubt", allowed, *limits_kw)


def _tighter(limit: tuple[float, str], other_kw: float, rule: str) -> tuple[float, str]:
    return (other_kw, rule) if other_kw < limit[0] else limit


def _allowed(site: Site, window: Window | None, low_kw: float, high_kw: float) -> Window | None:
    """A window in which every promise holds whatever the load does, or None if only one power will do."""
    battery = site.battery
    if window is None or battery.ramp_kw_per_s or not all(map(math.isfinite, window)):
        return None
    target_kw, min_kw, max_kw = window.within(low_kw, high_kw)
    may_export = min_kw > 0 or (target_kw < 0 and max_kw > 0)
    may_buy = max_kw < 0 or (target_kw > 0 and min_kw < 0)
    if (may_export and not battery.export_to_grid) or (may_buy and not battery.charge_from_grid):
        return Window(0.0, min(min_kw, 0.0), max(max_kw, 0.0))
    return Window(target_kw, min_kw, max_kw)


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
