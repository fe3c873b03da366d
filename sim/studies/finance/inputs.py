"""What the finance table leaves out: from the site, from [size], and from backtests."""

from pathlib import Path
from typing import Any

from controller.cli.output import fixed, percent
from controller.config import InputError, Site
from controller.files.json_tables import parse_json
from controller.files.table import FEED_LIMITS
from controller.files.text import decode, read_bytes
from controller.model.ageing import HOURS_PER_YEAR
from controller.series import SiteData, read_site_data
from sim.backtest import run_backtest
from sim.backtest.timer import on_timers, without_loads
from sim.studies import money
from sim.studies.assumptions import adopted, other_table
from sim.studies.demand import yearly_demand
from sim.studies.finance.flows import Finance, cash_flows
from sim.studies.size.costs import Size
from sim.studies.storage import with_power
from sim.studies.study import Progress, Study

_SOH_MIN = 0.7  # where cells are worn out, if there is no site to say


def _priced_site(site: Site, case: Finance) -> Site:
    """The site with the very battery that is paid for, new."""
    battery = site.battery
    if case.power_kw and case.power_kw != max(battery.max_charge_kw, battery.max_discharge_kw):
        site = site.model_copy(update={"battery": with_power(battery, case.power_kw)})
    return site.changed(battery={"capacity_kwh": case.energy_kwh, "cost_per_kwh": case.storage_per_kwh, "soh": 1.0})


def _figures(result: Any, soh: float, soh_min: float) -> dict[str, Any]:
    """What the JSON of a backtest says of a year."""
    bare, ours = result["strategies"]["no-battery"], result["strategies"]["windkeep"]
    years = result["hours"] / HOURS_PER_YEAR
    return {
        # Wear is left out, as replacements are paid for when they fall due.
        "saving_per_year": (bare["bill"] + bare["penalty"] - ours["bill"] - ours["penalty"]) / years,
        "cycles_per_year": ours["cycles"] / years,
        "currency": str(result["currency"]),
        "life_years": (1 - soh_min) / (soh - ours["soh"]) * years if ours["soh"] < soh else None,
    }


def _backtested(site: Site, data: SiteData, progress: Progress) -> dict[str, Any]:
    backtest = run_backtest(site, data, ("no-battery", "windkeep"), progress)
    found, years = _figures(backtest.as_dict(), 1.0, site.battery.soh_min), data.hours.sum() / HOURS_PER_YEAR
    # A demand charge falls due twelve times a year, however short the data.
    bare, ours = (
        yearly_demand(site, run.data, run.grid_kw) - run.cost.demand / years
        for run in (backtest.runs["no-battery"], backtest.runs["windkeep"])
    )
    found["saving_per_year"] += float(bare - ours)
    return found


def _from_data(site: Site, case: Finance, progress: Progress) -> tuple[dict[str, Any], float]:
    """The figures, and the hours that they rest on. A second backtest, with the worn capacity, gives the fade."""
    # What moving the loads saves is not the battery's doing.
    data, site = on_timers(site, read_site_data(site, site.data)), _priced_site(without_loads(site), case)
    found = _backtested(site, data, lambda share, text: progress(share / 2, text))
    if case.worn_saving is None and (case.life_years or found["life_years"]) and found["saving_per_year"] > 0:
        worn = site.changed(battery={"capacity_kwh": site.battery.capacity_kwh * max(site.battery.soh_min, 0.01)})
        saving = _backtested(worn, data, lambda share, text: progress((1 + share) / 2, f"{text}, worn"))
        found["worn_saving"] = min(max(saving["saving_per_year"] / found["saving_per_year"], 0.0), 1.0)
    return found, float(data.hours.sum())


def _from_file(path: Path, site: Site | None) -> tuple[dict[str, Any], float]:
    """As `_from_data`. With no data to try, the saving fades in proportion to the capacity."""
    result: Any = parse_json(decode(read_bytes(path, FEED_LIMITS.max_bytes), str(path)), str(path), FEED_LIMITS)
    soh, soh_min = (site.battery.soh, site.battery.soh_min) if site else (1.0, _SOH_MIN)
    try:
        return _figures(result, soh, soh_min) | {"worn_saving": soh_min}, result["hours"]
    except (KeyError, TypeError, ZeroDivisionError):
        raise InputError(f"{path}: is not the output of `windkeep backtest --json`") from None


def _filled(case: Finance, found: dict[str, Any]) -> Finance:
    return case.model_copy(update={key: value for key, value in found.items() if getattr(case, key) is None})


def _with_size_table(study: Study[Finance], case: Finance) -> tuple[Finance, list[str]]:
    size = other_table(study, "size", Size)
    offered = {"discount_rate": size.get("discount_rate")}
    if "years" in size:
        offered["years"] = min(max(round(size["years"]), 1), 100)
    if "cost_per_kw" in size:
        offered["conversion_per_kw"] = max(size["cost_per_kw"] - case.balance_of_plant_per_kw, 0.0)
    case, notes = adopted(case, offered, "size")
    if size.get("maintenance") and case.power_kw:
        yearly = -cash_flows(case)["capital"][0] * money.capital_recovery(case.discount_rate, case.years)
        case, more = adopted(case, {"fixed_om_per_kw": float(size["maintenance"] * yearly / case.power_kw)}, "size")
        notes += more
    return case, notes


def completed(study: Study[Finance], progress: Progress) -> tuple[Finance, list[str]]:
    case, where, site = study.settings, f"{study.name}: [finance]", study.site() if study.has_site else None
    own: dict[str, Any] = {}
    if site:
        battery = site.battery
        own = {"energy_kwh": battery.capacity_kwh, "power_kw": max(battery.max_charge_kw, battery.max_discharge_kw)}
        case = _filled(case, own | {"storage_per_kwh": battery.cost_per_kwh or None})
        if case.storage_per_kwh is None:
            raise InputError(f"{where}: the battery has no price; add storage_per_kwh, or battery.cost_per_kwh")
    for key in ("energy_kwh", "power_kw", "storage_per_kwh"):
        if getattr(case, key) is None:
            raise InputError(f"{where}: {key}: is required without a site; add it")
    case, notes = _with_size_table(study, case)
    if case.saving_per_year is None:
        if case.backtest_file:
            if other := next((key for key in own if getattr(case, key) != own[key]), None):
                raise InputError(
                    f"{where}: {other}: is not the site's {own[other]:g}, so backtest_file has another battery's "
                    "saving; make [battery] the one that was backtested, or give data in place of the file"
                )
            found, hours = _from_file(case.backtest_file, site)
            notes.append("The backtest's file is taken to be of this very battery.")
        elif site and site.data.given:
            found, hours = _from_data(site, case, progress)
        else:
            raise InputError(f"{where}: needs saving_per_year, backtest_file, or a site with data to backtest")
        case = _filled(case, found)
        notes.append(f"The saving is scaled to a year from a backtest of {hours / 24:.0f} days.")
    elif site and (fade := battery.calendar_fade_per_year + battery.fade_per_cycle * (case.cycles_per_year or 0.0)):
        case = _filled(case, {"life_years": (1 - battery.soh_min) / fade, "worn_saving": battery.soh_min})
    if case.life_years and case.worn_saving is not None:
        life = f"the cells' life of {fixed(case.life_years, 1)} years"
        notes.append(f"The saving fades to {percent(case.worn_saving)} over {life}.")
    else:
        notes.append("The saving is taken not to fade; life_years and worn_saving make it.")
    return _filled(case, {"currency": site.site.currency if site else "EUR"}), notes
