"""Books the time since the last step, at the prices and limits that held in it."""

from controller.control.inputs import Exact, Inputs, Polled
from controller.control.measurement.validator import Fault
from controller.control.state import State
from controller.control.types import Interval, Snapshot


def account(state: State, inputs: Inputs, snapshot: Snapshot | Fault) -> None:
    """A failure here stops neither control nor planning."""
    if isinstance(snapshot, Fault) or not state.clock.trusted:
        return
    try:
        readings = inputs.readings
        if interval := readings.interval if isinstance(readings, Exact) else _held(state, snapshot, readings):
            record(state, interval)
        state.metered = state.ledger.metered(state.site, snapshot.time_s)
    except Exception as error:
        state.books_failure = error
    else:
        state.books_failure = None


def record(state: State, interval: Interval) -> None:
    # The first step has no time behind it, but its readings are the forecast's only anchor.
    span = interval.start_s, interval.seconds or 1e-3
    # Our own switching is no habit of the site's.
    load_kw = state.loads.other_load_kw(interval.load_kw)
    state.history.record(*span, load_kw, interval.available_kw, interval.limited, interval.hub_speed_ms)
    if interval.seconds:
        envelope = state.envelope
        state.ledger.book(state.site, interval, envelope.prices, envelope.battery, envelope.operator_limits.export_kw)
        state.estimator.see(interval, state.setpoint.battery_kw)


def _held(state: State, snapshot: Snapshot, readings: Polled) -> Interval:
    """The readings, taken to have held since those before.

    Control works with a derived load that is smoothed and lined up with a late meter. The bill is the meter's own.
    """
    seconds, supply, load_kw = state.clock.elapsed_s, state.supply, snapshot.load_kw
    if (grid_kw := readings.values.get("grid_kw")) is not None and "load_kw" not in readings.values:
        load_kw = grid_kw + snapshot.battery_kw + sum(snapshot.sources_kw.values())
    flows = (load_kw, snapshot.battery_kw, snapshot.sources_kw, supply.available_kw, supply.limited)
    return Interval(snapshot.time_s - seconds, seconds, snapshot.soc, *flows, supply.hub_speed_ms)
