"""Invariant 2: a grid limit that could be held is held within the plant's response time, or there is an alarm."""

from collections.abc import Iterator

from controller.config.devices import SOURCE_LIMITS
from hil.invariants.reach import charge_reach_kw, discharge_reach_kw
from hil.invariants.trace import Cycle, Finding, Trace, first_lasting

__all__ = ["alarm_when_beyond", "export_held", "import_held", "loads_off_in_outage"]

# The alarm is due after about a minute beyond a limit. Half as much again is allowed, and dips may come between.
_ALARM_DUE_S, _ALARM_WITHIN_S = 90.0, 150.0


def import_held(trace: Trace) -> Iterator[Finding]:
    def problem(index: int) -> str | None:
        cycle, limit_kw = trace.cycles[index], trace.limits_kw[index][0]
        truth = cycle.truth
        if not cycle.can_see or truth.grid_kw <= limit_kw + trace.tolerances.power_kw:
            return None
        stuck_kw = sum(load.kw for load in truth.loads.values() if load.welded or not load.reachable)
        battery_kw = _battery_kw(trace, index, discharge_reach_kw(trace, truth), direction=1)
        least_kw = truth.fixed_load_kw + stuck_kw - _supply_kw(trace, cycle) - battery_kw
        if truth.grid_kw <= least_kw + trace.tolerances.power_kw:
            return None
        return (
            f"the site imported {truth.grid_kw:.2f} kW under a limit of {limit_kw:g} kW, "
            f"though the battery and the loads could have held it to {max(least_kw, limit_kw):.2f} kW"
        )

    return trace.persistent(problem)


def export_held(trace: Trace) -> Iterator[Finding]:
    site = trace.site
    curtailed_by = {
        source: name
        for name, device in site.devices.items()
        for point, source in SOURCE_LIMITS.items()
        if point in device.points and site.sources[source].curtailable
    }

    def problem(index: int) -> str | None:
        cycle, limit_kw = trace.cycles[index], trace.limits_kw[index][1]
        truth = cycle.truth
        # The safe state curtails without any reading, but a reading that is wrong unnoticed excuses everything.
        if (
            not (cycle.can_see or cycle.decision.mode == "safe")
            or -truth.grid_kw <= limit_kw + trace.tolerances.power_kw
        ):
            return None
        obeying = {source for source, device in curtailed_by.items() if device not in cycle.faulty}
        firm_kw = {source: kw for source, kw in truth.available_kw.items() if source not in obeying}
        battery_kw = _battery_kw(trace, index, -charge_reach_kw(trace, truth), direction=-1)
        least_kw = firm_kw.get("wind", 0.0) + _through_inverter_kw(trace, firm_kw.get("solar", 0.0), battery_kw)
        least_kw -= truth.load_kw
        if -truth.grid_kw <= least_kw + trace.tolerances.power_kw:
            return None
        return (
            f"the site exported {-truth.grid_kw:.2f} kW under a limit of {limit_kw:g} kW, "
            f"though the battery and curtailment could have held it to {max(least_kw, limit_kw):.2f} kW"
        )

    return trace.persistent(problem)


def _supply_kw(trace: Trace, cycle: Cycle) -> float:
    """The safe state curtails blindly, so only what is made counts there."""
    if not cycle.in_control:
        return sum(cycle.truth.made_kw.values())
    available_kw = cycle.truth.available_kw
    return available_kw.get("wind", 0.0) + _through_inverter_kw(trace, available_kw.get("solar", 0.0), 0.0)


def _through_inverter_kw(trace: Trace, solar_kw: float, battery_kw: float) -> float:
    return min(solar_kw + battery_kw, trace.site.shared_inverter_kw or float("inf"))


def _battery_kw(trace: Trace, index: int, reach_kw: float, direction: int) -> float:
    """The power that the battery can be held to: its reach, unless it is out of hand or still on its way there."""
    cycle, battery = trace.cycles[index], trace.site.battery
    if not cycle.in_control or trace.is_ramping(index, direction):
        return cycle.truth.battery_kw
    return reach_kw - battery.standby_kw * (not reach_kw)


def alarm_when_beyond(trace: Trace) -> Iterator[Finding]:
    slack_kw, late_s = trace.tolerances.power_kw, trace.tolerances.delay_s
    unalarmed: list[list[tuple[Cycle, str | None]]] = [[]]
    for cycle, (import_kw, export_kw) in zip(trace.cycles, trace.limits_kw, strict=True):
        if "limit" in cycle.decision.alarms or not cycle.seconds or not cycle.can_see:
            unalarmed.append([])
            continue
        grid_kw, problem = cycle.truth.grid_kw, None
        if not -export_kw - slack_kw <= grid_kw <= import_kw + slack_kw:
            side, limit_kw = ("imported", import_kw) if grid_kw > 0 else ("exported", export_kw)
            problem = (
                f"the site {side} {abs(grid_kw):.2f} kW under a limit of {limit_kw:g} kW without the alarm `limit`"
            )
        unalarmed[-1].append((cycle, problem))
    for problems in unalarmed:
        if finding := first_lasting(problems, _ALARM_DUE_S + late_s, _ALARM_WITHIN_S + late_s):
            yield finding


def loads_off_in_outage(trace: Trace) -> Iterator[Finding]:
    reported = "grid_ok" in trace.site.points

    def problem(index: int) -> str | None:
        cycle = trace.cycles[index]
        if reported and cycle.can_see and not cycle.truth.grid_ok:
            for name, load in cycle.truth.loads.items():
                if load.kw and load.reachable and not load.welded:
                    return f"the load {name} took {load.kw:.2f} kW while the grid was down"
        return None

    return trace.persistent(problem)
