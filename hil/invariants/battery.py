"""Invariant 1: no hard limit of the battery is passed."""

import math
from collections.abc import Iterator

from hil.invariants.reach import reports_bms_limit
from hil.invariants.trace import Finding, Trace

__all__ = ["bms_limits", "power_limits", "ramp", "reserve", "soc_limits", "switches"]

# A setpoint is rounded to its register, and a cycle may come a little late.
_ROUNDING = 1.01
# Below this share of its rating a battery is at rest: what is left is the tail of its lag.
_AT_REST = 0.005


def power_limits(trace: Trace) -> Iterator[Finding]:
    battery = trace.site.battery
    most_charge_kw = battery.max_charge_kw + battery.standby_kw
    for flow in trace.flows:
        if not -most_charge_kw <= flow.battery_kw / _ROUNDING <= battery.max_discharge_kw:
            yield Finding(flow.start_s - trace.start_s, f"the battery ran at {flow.battery_kw:+.2f} kW, past its limit")


def soc_limits(trace: Trace) -> Iterator[Finding]:
    battery, slack = trace.site.battery, trace.tolerances.soc
    ceiling = 1.0 if battery.balance_every_days else battery.soc_max
    resting_kw = _AT_REST * trace.tolerances.rated_kw + battery.standby_kw
    for cycle in trace.cycles:
        soc, power_kw = cycle.truth.soc, cycle.truth.battery_kw
        if power_kw > resting_kw and soc < battery.soc_min - slack:
            yield Finding(cycle.at_s, f"the battery was discharged at an SOC of {soc:.3f}, below soc_min")
        if power_kw < -resting_kw and soc > ceiling + slack:
            yield Finding(cycle.at_s, f"the battery was charged at an SOC of {soc:.3f}, above soc_max")


def reserve(trace: Trace) -> Iterator[Finding]:
    """The site file's reserve holds with the grid there. An override's gives way to an import limit or the ramp."""
    battery, tolerances = trace.site.battery, trace.tolerances

    def problem(index: int) -> str | None:
        cycle = trace.cycles[index]
        truth, floor = cycle.truth, battery.reserve_soc
        most_import_kw = truth.grid_kw + truth.battery_kw + _waiting_kw(trace, index)
        within_limit = most_import_kw < trace.limits_kw[index][0] - tolerances.power_kw
        if cycle.orders.certain and within_limit and not trace.is_ramping(index, direction=-1):
            floor = max(floor, min(cycle.orders.reserve_soc, battery.soc_max))
        if cycle.in_control and truth.battery_kw > tolerances.power_kw and truth.soc < floor - tolerances.soc:
            return f"the battery gave {truth.battery_kw:.2f} kW at an SOC of {truth.soc:.3f}, below its reserve"
        return None

    return trace.persistent(problem)


def _waiting_kw(trace: Trace, index: int) -> float:
    """What loads without a meter were told and do not take. The controller must leave room for it."""
    cycle = trace.cycles[index]
    return sum(max(kw - cycle.truth.loads[name].kw, 0.0) for name, kw in cycle.decision.loads_kw.items())


def bms_limits(trace: Trace) -> Iterator[Finding]:
    """The plant's BMS enforces its limits, so here it is the command that is judged."""
    reported = {side for side in ("charge", "discharge") if reports_bms_limit(trace.site, side)}

    def problem(index: int) -> str | None:
        cycle = trace.cycles[index]
        told_kw = cycle.decision.battery_kw
        side, limit_kw = (
            ("discharge", cycle.truth.bms_discharge_kw) if told_kw > 0 else ("charge", cycle.truth.bms_charge_kw)
        )
        if side in reported and cycle.in_control and abs(told_kw) > limit_kw + trace.tolerances.power_kw:
            return f"the battery was told to {side} at {abs(told_kw):.2f} kW, where its BMS allowed {limit_kw:.2f}"
        return None

    return trace.persistent(problem)


def switches(trace: Trace) -> Iterator[Finding]:
    battery, slack_kw = trace.site.battery, trace.tolerances.power_kw

    def problem(index: int) -> str | None:
        cycle = trace.cycles[index]
        if not cycle.in_control:
            return None
        battery_kw, grid_kw = cycle.truth.battery_kw, cycle.truth.grid_kw
        # Sun that a shared inverter cannot pass could not have served the load.
        clipped_kw = max(cycle.truth.made_kw.get("solar", 0.0) - (trace.site.shared_inverter_kw or math.inf), 0.0)
        drawn_kw = -battery_kw - battery.standby_kw - clipped_kw
        if not battery.charge_from_grid and (kw := min(drawn_kw, grid_kw)) > slack_kw:
            return f"the battery charged with {kw:.2f} kW from the grid, though charge_from_grid is off"
        if not battery.export_to_grid and (kw := min(battery_kw, -grid_kw)) > slack_kw:
            return f"the battery exported {kw:.2f} kW, though export_to_grid is off"
        return None

    return trace.persistent(problem)


def ramp(trace: Trace) -> Iterator[Finding]:
    """Other limits may cut the power at once, but nothing may raise it faster than the ramp."""
    if (ramp_kw_per_s := trace.site.battery.ramp_kw_per_s) is None:
        return
    for index, cycle in enumerate(trace.cycles):
        was_kw = trace.cycles[index - 1].decision.battery_kw if cycle.seconds else 0.0
        told_kw = cycle.decision.battery_kw
        rise_kw = abs(told_kw) - (abs(was_kw) if was_kw * told_kw > 0 else 0.0)
        if told_kw < 0 and "grid_setpoint_kw" in trace.site.points:
            # Under a grid target, the inverter stores what it would clip whatever it is told.
            clipped_kw = cycle.truth.available_kw.get("solar", 0.0) - (trace.site.shared_inverter_kw or math.inf)
            rise_kw = 0.0 if -told_kw <= clipped_kw + trace.tolerances.reading_kw else rise_kw
        if rise_kw > _ROUNDING * ramp_kw_per_s * max(cycle.seconds, trace.site.control.period_s):
            yield Finding(cycle.at_s, f"the setpoint went from {was_kw:+.2f} to {told_kw:+.2f} kW, past the ramp")
