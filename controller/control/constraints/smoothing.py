"""Keeps noise and echoes out of the setpoint."""

from controller.config import Site
from controller.control.constraints.bounds import Bound, Context

_DEADBAND = 0.005  # of the battery's rating, unless the site file says


def deadband_kw(site: Site) -> float:
    given_kw, rated_kw = site.control.deadband_kw, max(site.battery.max_charge_kw, site.battery.max_discharge_kw)
    return _DEADBAND * rated_kw if given_kw is None else given_kw


def smooth(context: Context, wanted_kw: float) -> float:
    band_kw, previous_kw = deadband_kw(context.envelope.site), context.previous_kw
    # It takes twice the deadband to start as to stop, so noise cannot switch the inverter on and off.
    if abs(wanted_kw) < (2 if previous_kw == 0 else 1) * band_kw:
        wanted_kw = 0.0
    if abs(wanted_kw - previous_kw) < band_kw:
        return previous_kw if wanted_kw else 0.0
    return _damped_kw(context, wanted_kw)


def damped(context: Context, bound: Bound) -> Bound:
    """A grid limit's bound is worked out from the load, so it has that load's echo. It gets no deadband."""
    if not context.snapshot.load_is_derived:
        return bound
    return bound._replace(low_kw=_damped_kw(context, bound.low_kw), high_kw=_damped_kw(context, bound.high_kw))


def _damped_kw(context: Context, wanted_kw: float) -> float:
    """A meter that is quicker than the battery's own reading shows each change as a change of a derived load.

    Moving no faster than the inverter responds keeps that echo from growing.
    """
    if not context.snapshot.load_is_derived:
        return wanted_kw
    control = context.envelope.site.control
    share = control.period_s / (control.period_s + control.response_s)
    return context.previous_kw + share * (wanted_kw - context.previous_kw)
