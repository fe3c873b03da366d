"""Spots a wrong sign or scale in one set of readings, mostly from the power balance."""

from collections.abc import Mapping

from controller.config import Site
from controller.config.devices import POWERS
from controller.control.readings import plausible_ranges
from controller.control.snapshot import imbalance_kw, with_derived

_FACTORS = (-1.0, *(sign * 10.0**power for sign in (1, -1) for power in (-3, 3, -1, 1, -2, 2)))


def _mend(name: str, factor: float) -> str:
    if factor == -1:
        return f"{name} has the wrong sign (negate its scale, or set invert on a meter)"
    return f"{name} has the wrong scale (multiply its scale by {factor:g})"


def _sane(site: Site, values: Mapping[str, float]) -> bool:
    """Whether the powers balance, and each is something that its equipment could do."""
    battery, known = site.battery, with_derived(values)
    slack_kw = 0.1 + 0.1 * max(abs(known[name]) for name in POWERS)
    most_kw = max(1.5 * max(battery.max_charge_kw, battery.max_discharge_kw), battery.capacity_kwh)
    return (
        abs(imbalance_kw(known)) <= slack_kw
        and known["load_kw"] >= -slack_kw
        and -slack_kw - site.turbine.standby_kw <= known["wind_kw"] <= 1.3 * site.turbine.peak_kw + slack_kw
        and abs(known["battery_kw"]) <= most_kw
        and known["load_kw"] <= plausible_ranges(site)["load_kw"][1]
    )


def diagnose(site: Site, values: Mapping[str, float]) -> list[str]:
    findings = []
    for name in ("soc", "soh"):
        if values.get(name, 0.0) > 1.1:
            factor = next((factor for factor in (1e-2, 1e-3, 1e-4) if values[name] * factor <= 1), None)
            mend = _mend(name, factor) if factor else f"check the address and type of {name}"
            findings.append(f"{name} reads {values[name]:g}, but must be a fraction: {mend}")
    measured = [name for name in POWERS if name in values]
    if len(measured) >= 3 and not _sane(site, values):
        known = with_derived(values)
        powers = ", ".join(f"{name} {known[name]:.2f}{'' if name in values else ' (derived)'}" for name in POWERS)
        mends = []
        for name in measured:
            tried = [(factor, {**values, name: factor * values[name]}) for factor in _FACTORS]
            fitting = [
                (round(abs(imbalance_kw(with_derived(v))), 2), i) for i, (_, v) in enumerate(tried) if _sane(site, v)
            ]
            mends += [(min(fitting), _mend(name, _FACTORS[min(fitting)[1]]))] if fitting else []
        likely = (
            " or ".join(text for _, text in sorted(mends))
            or "no one sign or scale explains it; check what each meter sees"
        )
        findings.append(f"The powers do not fit load = wind + battery + grid ({powers}): {likely}")
    return findings
