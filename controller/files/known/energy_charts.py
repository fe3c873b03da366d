"""Energy-Charts' prices. They are in EUR/MWh, though a reply may spell that out, leave it out, or say "No Unit"."""

from typing import Any

_UNIT = "EUR/MWh"


def complete(document: Any, is_known: bool = False) -> list[str]:
    """Fill in the unit, and give notes on it. `is_known` says that the document came from the service."""
    if not isinstance(document, dict) or not {"unix_seconds", "price"} <= set(document):
        return []
    unit = str(document.get("unit") or "").strip()
    if "megawatt_hour" in unit:
        document["unit"] = unit.replace("megawatt_hour", "MWh")
    elif unit.lower() in ("", "no unit") and (is_known or "license_info" in document):
        document["unit"] = _UNIT
        return [f"it states no unit; Energy-Charts' prices are in {_UNIT}"]
    return []
