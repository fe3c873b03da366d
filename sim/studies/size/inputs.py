"""What the sizing study assumes, where its own table is silent."""

from controller.config import InputError, Site
from sim.studies.assumptions import adopted, other_table
from sim.studies.finance import Finance
from sim.studies.size.costs import Size
from sim.studies.study import Study

_PER_KW = ("conversion_per_kw", "balance_of_plant_per_kw")
_ONLY_FINANCE = (
    "fixed_om_per_kw",
    "variable_om_per_kwh",
    "life_years",
    "replacement_per_kwh",
    "decommissioning_per_kw",
    "escalation",
    "tax",
)


def completed(study: Study[Size]) -> tuple[Size, Site, list[str]]:
    """The settings and the site, with notes on what was taken from elsewhere or is left out."""
    site, finance = study.site(), other_table(study, "finance", Finance)
    offered = {key: finance.get(key) for key in ("discount_rate", "years")}
    if per_kw := [finance[key] for key in _PER_KW if key in finance]:
        offered["cost_per_kw"] = sum(per_kw)
    settings, notes = adopted(study.settings, offered, "finance")
    if (price := finance.get("storage_per_kwh")) and price != site.battery.cost_per_kwh:
        site = site.changed(battery={"cost_per_kwh": price})
        notes.append(f"From [finance]: the battery costs {price:g} a kWh.")
    if not site.battery.cost_per_kwh:
        raise InputError(f"{study.name}: battery.cost_per_kwh: is needed to size a battery; add it")
    if left_out := [key for key in _ONLY_FINANCE if finance.get(key)]:
        notes.append(f"Only `study finance` counts {', '.join(left_out)}.")
    if "wind" not in settings.model_fields_set and (site.data.series or site.data.wind):
        settings = settings.model_copy(update={"wind": "measured"})
    if settings.dispatch == "self-consumption" and (site.tariff.tiers or site.tariff.netting_minutes):
        notes.append("The rule's bill leaves out the tariff's tiers and netting; the controller's has them.")
    if site.tariff.demand_charge_per_kw and site.tariff.demand_minutes < 60:
        notes.append("The study works in hours, so peaks within an hour are missing from the demand charge.")
    return settings, site, notes
