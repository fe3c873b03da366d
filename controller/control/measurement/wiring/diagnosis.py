"""Names the point that is most likely wrong, and how to mend it."""

import math

from controller.control.measurement.wiring.aim import Aimed
from controller.control.measurement.wiring.charge import SocFault
from controller.control.measurement.wiring.step_test import Finding

_NEGATE = "negate its scale"


def _both_reversed(setpoint: str) -> str:
    return f"battery_kw and {setpoint} most likely both have the wrong sign; negate both scales"


def _rescale(factor: float) -> str:
    return f"multiply its scale by about {math.copysign(10 ** -round(math.log10(abs(factor))), factor):g}"


def after_step_test(finding: Finding, soc_agreement: int, has_shown_export: bool, setpoint: str) -> str:
    """`soc_agreement` is 1 if the SOC bears out the battery's reading, -1 if it goes against it, else 0."""
    if finding.blames == "unsigned meter":
        return "the meter never shows export: grid_kw must go negative; use a meter or a point that has a sign"
    if finding.blames == "meter":
        return _meter(finding, soc_agreement, has_shown_export, setpoint)
    meter = finding.meter or 0.0
    if finding.obedience < -0.25:
        # The SOC is the better witness, since the meter may be reversed as well.
        witness = soc_agreement or (meter > 0.5) - (meter < -0.5)
        suspect = {1: setpoint, -1: "battery_kw", 0: f"{setpoint} or else battery_kw"}[witness]
        return f"the battery goes against its setpoint: {suspect} has the wrong sign; {_NEGATE}"
    seen = f"the battery reads {finding.obedience:.3g} times its setpoint"
    if 0.6 < abs(meter) < 1.6:
        return f"{seen}: {setpoint} has the wrong scale; check its unit, as W against kW"
    if meter and 0.6 < abs(meter * finding.obedience) < 1.6:
        return f"{seen}: battery_kw has the wrong scale; {_rescale(finding.obedience)}"
    return f"{seen}: {setpoint} or battery_kw has the wrong scale; check their units, as W against kW"


def _meter(finding: Finding, soc_agreement: int, has_shown_export: bool, setpoint: str) -> str:
    factor = finding.meter or 0.0
    if factor < -0.05:
        seen = "the meter answers the battery with the wrong sign"
        if soc_agreement < 0:
            return f"{seen}, and so does the SOC: {_both_reversed(setpoint)}"
        cure = f"{seen}: grid_kw is reversed; {_NEGATE}, set invert on a meter, or turn its clamp round"
        return cure if has_shown_export else f"{cure}. If it never shows export, it has no sign and cannot be used"
    seen = f"the meter shows {abs(factor):.2g} times each step of the battery"
    if factor > 2:
        return f"{seen}: grid_kw has the wrong scale; {_rescale(factor)}"
    return f"{seen}: grid_kw has too small a scale, or the meter does not see the battery on every phase"


def after_soc(fault: SocFault, soc: float, setpoint: str) -> str:
    if fault is SocFault.AGAINST:
        return f"the SOC moves against the battery's power: {_both_reversed(setpoint)}, unless soc counts from full"
    if fault is SocFault.TOO_FAST:
        return (
            "the SOC moves much faster than the battery's power allows: battery.capacity_kwh is too large, or the "
            "scale of soc or battery_kw is wrong"
        )
    seen = "the SOC moves much too slowly for the battery's power"
    if soc < 0.11:
        return f"{seen}: soc reads {soc:.4g}, so its scale is most likely too small; 1 must mean full"
    return f"{seen}: battery.capacity_kwh is too small, or the scale of battery_kw is too large"


def misses_its_target(strayed: Aimed) -> str:
    seen = f"the battery reads {strayed.battery_kw:+.2f} kW where its grid target asks for {strayed.told_kw:+.2f} kW"
    return (
        f"{seen}: grid_setpoint_kw, grid_kw or battery_kw has the wrong sign or scale; import must be positive, in kW"
    )


def only_under_power() -> str:
    return "battery_kw is implausible whenever the battery runs: its scale is too large; it must give kW"


def source_draws(point: str, power_kw: float) -> str:
    return (
        f"{point} reads {power_kw:.2f} kW, but it must be positive when generating; {_NEGATE}, or set invert on a meter"
    )
