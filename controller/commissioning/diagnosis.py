"""Spots a wrong sign or scale in one set of readings, mostly from the power balance."""

from collections.abc import Mapping

from controller.config import Site
from controller.control.measurement.readings import plausible_ranges
from controller.control.measurement.snapshot import imbalance_kw, with_derived

_FACTORS = (-1.0, *(sign * 10.0**power for sign in (1, -1) for power in (-3, 3, -1, 1, -2, 2)))


# A full battery reads this, at most, through a scale 100 times too small.
_HUNDREDTH_SOC = 0.0102
_TASMOTA_PATH = "ENERGY.Power"
IDLE_KW = 0.15


def mend_for(name: str, factor: float) -> str:
    if factor == -1:
        return f"{name} has the wrong sign (negate its scale, or set invert on a meter)"
    return f"{name} has the wrong scale (multiply its scale by {factor:g})"


def _sane(site: Site, values: Mapping[str, float]) -> bool:
    """Whether the powers balance, and each is something that its equipment could do."""
    battery, known = site.battery, with_derived(site.powers, values)
    slack_kw = 0.1 + 0.1 * max(abs(known[name]) for name in site.powers)
    most_kw = max(1.5 * max(battery.max_charge_kw, battery.max_discharge_kw), battery.capacity_kwh)
    return (
        abs(imbalance_kw(known)) <= slack_kw
        and known["load_kw"] >= -slack_kw
        and all(
            -slack_kw - source.most_draw_kw <= known.get(f"{name}_kw", 0.0) <= 1.3 * source.peak_kw + slack_kw
            for name, source in site.sources.items()
        )
        and abs(known["battery_kw"]) <= most_kw
        and known["load_kw"] <= plausible_ranges(site)["load_kw"][1]
    )


def diagnose(site: Site, values: Mapping[str, float]) -> list[str]:
    findings = []
    for name in ("soc", "soh"):
        if values.get(name, 0.0) > 1.1:
            factor = next((factor for factor in (1e-2, 1e-3, 1e-4) if values[name] * factor <= 1), None)
            mend = mend_for(name, factor) if factor else f"check the address and type of {name}"
            findings.append(f"{name} reads {values[name]:g}, but must be a fraction: {mend}")
    if 0 < values.get("soc", 0.0) <= _HUNDREDTH_SOC < site.battery.soc_min:
        findings.append(
            f"soc reads {values['soc']:g}, which is {100 * values['soc']:g} %: "
            f"unless the battery is flat, {mend_for('soc', 100)}"
        )
    if 0 < values.get("soh", 0.0) <= 0.11:
        factor = 100 if values["soh"] <= 0.011 else 10
        findings.append(f"soh reads {values['soh']:g}, too low for a working battery: {mend_for('soh', factor)}")
    measured = [name for name in site.powers if name in values]
    if len(measured) >= len(site.powers) - 1 and not _sane(site, values):
        known = with_derived(site.powers, values)
        powers = ", ".join(f"{name} {known[name]:.2f}{'' if name in values else ' (derived)'}" for name in site.powers)
        mends = []
        for name in measured:
            tried = [(factor, {**values, name: factor * values[name]}) for factor in _FACTORS]
            fitting = [
                (round(abs(imbalance_kw(with_derived(site.powers, v))), 2), i)
                for i, (_, v) in enumerate(tried)
                if _sane(site, v)
            ]
            mends += [(min(fitting), mend_for(name, _FACTORS[min(fitting)[1]]))] if fitting else []
        likely = (
            " or ".join(text for _, text in sorted(mends))
            or "no one sign or scale explains it; check what each meter sees"
        )
        terms = " + ".join(name.removesuffix("_kw") for name in site.powers if name != "load_kw")
        findings.append(f"The powers do not fit load = {terms} ({powers}): {likely}")
    return findings


def unsigned_meter(site: Site, values: Mapping[str, float]) -> list[str]:
    """A grid meter that may show export as import. Discharging then raises its reading, and the battery runs away."""
    if values.get("grid_kw", -1.0) < 0 or "grid_kw" not in site.points:
        return []
    points = site.points["grid_kw"].points["grid_kw"]
    if all(p.address is not None and p.type.startswith("uint") and not p.offset and p.scale > 0 for p in points):
        return ['grid_kw has an unsigned type, so it can never show export: give type = "int16" or "int32"']
    as_export = {**values, "grid_kw": -values["grid_kw"]}
    could_be_export = sum(name in values for name in site.powers) >= len(site.powers) - 1 and _sane(site, as_export)
    if could_be_export and values["grid_kw"] > IDLE_KW and _on_tasmota(site):
        return [
            f"grid_kw reads {values['grid_kw']:.2f}, which fits export too, and some Tasmota meters give power with no "
            "sign (BL0937, PZEM-004T): see it read below 0 during export, or use another meter"
        ]
    return []


def _on_tasmota(site: Site) -> bool:
    points = site.points["grid_kw"].points["grid_kw"] if "grid_kw" in site.points else ()
    return any(_TASMOTA_PATH in (point.path or "") for point in points)


def unjudged(site: Site, values: Mapping[str, float]) -> list[str]:
    """What one set of readings leaves open."""
    notes = []
    if idle := [name for name in site.powers if abs(values.get(name, 1.0)) < IDLE_KW]:
        notes.append(f"the sign of {' and '.join(idle)} cannot be judged near 0; check again under power")
    if not all(name in values for name in site.powers):
        notes.append("with one power derived, only gross errors show; compare the values with your own displays")
    if values.get("grid_kw", -1.0) >= 0 and _on_tasmota(site):
        notes.append("some Tasmota meters give power with no sign; see grid_kw read below 0 during export")
    if values.get("soc", 1.0) < site.battery.soc_min:
        notes.append(f"soc reads {100 * values['soc']:g} %, below soc_min; compare it with the battery's own display")
    return notes
