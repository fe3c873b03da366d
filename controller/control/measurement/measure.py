"""The step's view of the plant."""

from dataclasses import replace

from controller.control.inputs import Exact, Inputs, Polled
from controller.control.measurement.snapshot import Measurements, with_derived
from controller.control.measurement.validator import Fault
from controller.control.measurement.wiring.watch import LimitDuty
from controller.control.state import State
from controller.control.types import Setpoint, Snapshot
from controller.model.balance import balance_of


def measure(state: State, inputs: Inputs) -> Snapshot | Fault:
    readings, site, clock = inputs.readings, state.site, state.clock
    if isinstance(readings, Exact):
        return readings.snapshot
    known = with_derived(site.powers, readings.values)
    state.in_force, state.loads.grid_kw = readings.in_force, known.get("grid_kw")
    state.limit_watch.see(state.envelope, known.get("grid_kw"), clock.elapsed_s)
    values, missing, in_force = readings
    follows = in_force is not None and in_force.min_kw < in_force.max_kw
    seen = Measurements(clock.time_s, clock.elapsed_s, values, known, missing, state.loads.taken_kw, follows)
    snapshot = state.validator.validate(state.envelope, seen, _told(state, readings, seen), _duty(state))
    if isinstance(snapshot, Fault):
        return snapshot
    if state.operator_limits.moved or state.validator.test_kw is not None:
        # One step cannot build up an echo, and neither a new limit nor a test must wait for the damping.
        snapshot = replace(snapshot, load_is_derived=False)
    speed_ms = readings.values.get("wind_speed_ms")
    return state.supply.track(state.envelope, snapshot, state.setpoint.source_limits_kw, speed_ms, clock.elapsed_s)


def _duty(state: State) -> LimitDuty:
    if not state.holds_a_limit:
        return LimitDuty.NONE
    return LimitDuty.FAILING if state.limit_watch.failing else LimitDuty.HOLDING


def _told(state: State, readings: Polled, seen: Measurements) -> Setpoint:
    """The setpoint, with the power that the battery should have been giving while these were read."""
    site, setpoint = state.site, state.setpoint
    if readings.in_force is None or setpoint.safe or not {"grid_kw", "battery_kw"} <= seen.known.keys():
        return setpoint
    power_kw = readings.in_force.power_kw(seen.known["grid_kw"] + seen.known["battery_kw"])
    if (inverter_kw := site.shared_inverter_kw) is not None:
        made_kw = {name: seen.known.get(f"{name}_kw", 0.0) for name in site.fitted_sources}
        power_kw = min(power_kw, max(inverter_kw - float(balance_of(site, made_kw, 0.0).shared_kw), 0.0))
    return replace(setpoint, battery_kw=power_kw)
