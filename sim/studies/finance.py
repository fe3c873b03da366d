"""`study finance`: a battery's life-cycle cost and its return."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from controller.cli.output import fixed, percent
from controller.config import InputError
from controller.config.base import FilePath, Fraction, NonNegative, Positive
from controller.files.json_tables import parse_json
from controller.files.table import FEED_LIMITS
from controller.files.text import decode, read_bytes
from controller.model.ageing import HOURS_PER_YEAR
from controller.model.arrays import Array
from controller.report import Bars, Block, Line, Plot, Table
from controller.series import read_site_data
from sim.backtest import run_backtest
from sim.backtest.timer import on_timers, without_loads
from sim.studies import money
from sim.studies.study import Outcome, Progress, Settings, Study, figure

_VARIED = ("saving_per_year", "storage_per_kwh", "discount_rate", "escalation")
_FACTORS = (0.5, 0.75, 1.0, 1.25, 1.5)
Rate = Annotated[float, Field(gt=-0.5, le=1)]


class Finance(Settings):
    """What is left out comes from the site's battery, and from a backtest."""

    currency: str | None = None
    energy_kwh: Positive | None = None
    power_kw: Positive | None = None
    storage_per_kwh: NonNegative | None = None
    conversion_per_kw: NonNegative = 0.0
    balance_of_plant_per_kw: NonNegative = 0.0
    fixed_om_per_kw: NonNegative = 0.0
    variable_om_per_kwh: NonNegative = 0.0
    cycles_per_year: NonNegative | None = None
    life_years: Positive | None = None
    replacement_per_kwh: NonNegative | None = None
    decommissioning_per_kw: NonNegative = 0.0
    saving_per_year: float | None = None
    backtest_file: FilePath | None = None
    years: int = Field(default=15, ge=1, le=100)
    discount_rate: Fraction = 0.05
    escalation: Rate = 0.0
    tax: Fraction = 0.0


def cash_flows(case: Finance) -> dict[str, Array]:
    """By year, from 0. Savings escalate from year 2; tax is on positive profit after straight-line depreciation."""
    energy_kwh, power_kw, per_kwh = case.energy_kwh or 0.0, case.power_kw or 0.0, case.storage_per_kwh or 0.0
    year, renewal = np.arange(case.years + 1), per_kwh if case.replacement_per_kwh is None else case.replacement_per_kwh
    running, life = year > 0, case.life_years or math.inf
    capital = energy_kwh * per_kwh + power_kw * (case.conversion_per_kw + case.balance_of_plant_per_kw)
    upkeep = power_kw * case.fixed_om_per_kw + case.variable_om_per_kwh * energy_kwh * (case.cycles_per_year or 0.0)
    # Cells that wear out in the last year are not replaced.
    replacements = np.diff(np.floor(np.minimum(year, case.years - 1) / life + 1e-9), prepend=0)
    flows = {
        "saving": running * (case.saving_per_year or 0.0) * (1 + case.escalation) ** (year - 1.0),
        "capital": -capital * ~running,
        "om": -upkeep * running,
        "replacement": -energy_kwh * renewal * replacements,
        "decommissioning": -power_kw * case.decommissioning_per_kw * (year == case.years),
    }
    profit = sum(flows.values()) - flows["capital"] - running * capital / case.years
    return {name: values + 0.0 for name, values in (flows | {"tax": -case.tax * np.maximum(profit, 0.0)}).items()}


def measures(case: Finance) -> dict[str, Any]:
    flows, rate = cash_flows(case), case.discount_rate
    net, income = np.sum(list(flows.values()), axis=0), flows["saving"] + flows["tax"]
    life_cycle_cost = -money.present_value(rate, net - income) + 0.0
    return {
        "capital": -float(flows["capital"][0]),
        "life_cycle_cost": life_cycle_cost,
        "npv": money.present_value(rate, net),
        "irr": money.internal_rate(net),
        "roi": (float(income.sum()) - life_cycle_cost) / life_cycle_cost if life_cycle_cost else None,
        "payback_years": money.payback_years(rate, net),
        "simple_payback_years": money.payback_years(0.0, net),
    }


def _backtest(study: Study[Finance], progress: Progress) -> Any:
    if path := study.settings.backtest_file:
        return parse_json(decode(read_bytes(path, FEED_LIMITS.max_bytes), str(path)), str(path), FEED_LIMITS)
    if not study.has_site or not (site := study.site()).data.given:
        raise InputError(
            f"{study.name}: [finance]: needs saving_per_year, backtest_file, or a site with data to backtest"
        )
    # What moving the loads saves is not the battery's doing.
    data = on_timers(site, read_site_data(site, site.data))
    return run_backtest(without_loads(site), data, ("no-battery", "windkeep"), progress).as_dict()


def _completed(study: Study[Finance], progress: Progress) -> tuple[Finance, list[Block]]:
    case, notes = study.settings, list[Block]()
    found: dict[str, Any] = {"currency": "EUR"}
    soh, soh_min = 1.0, 0.7
    if study.has_site:
        site = study.site()
        battery, soh, soh_min = site.battery, site.battery.soh, site.battery.soh_min
        found = {
            "currency": site.site.currency,
            "energy_kwh": battery.capacity_kwh,
            "storage_per_kwh": battery.cost_per_kwh,
        }
        found["power_kw"] = max(battery.max_charge_kw, battery.max_discharge_kw)
    if case.saving_per_year is None:
        result = _backtest(study, progress)
        try:
            bare, ours, years = (
                result["strategies"]["no-battery"],
                result["strategies"]["windkeep"],
                result["hours"] / HOURS_PER_YEAR,
            )
            # Wear is left out, as replacements are paid for when they fall due.
            found["saving_per_year"] = (bare["bill"] + bare["penalty"] - ours["bill"] - ours["penalty"]) / years
            found |= {"cycles_per_year": ours["cycles"] / years, "currency": str(result["currency"])}
            found["life_years"] = (1 - soh_min) / (soh - ours["soh"]) * years if ours["soh"] < soh else None
        except (KeyError, TypeError, ZeroDivisionError):
            raise InputError(f"{case.backtest_file}: is not the output of `windkeep backtest --json`") from None
        notes.append(f"The saving is scaled to a year from a backtest of {365 * years:.0f} days.")
    case = case.model_copy(update={key: value for key, value in found.items() if getattr(case, key) is None})
    for key in ("energy_kwh", "power_kw", "storage_per_kwh"):
        if getattr(case, key) is None:
            raise InputError(f"{study.name}: [finance]: {key}: is required without a site; add it")
    return case, notes


def run(study: Study[Finance], progress: Progress) -> Outcome:
    case, notes = _completed(study, progress)
    flows, result, currency = cash_flows(case), measures(case), case.currency or ""
    varied = {
        key: [measures(case.model_copy(update={key: f * getattr(case, key)})) for f in _FACTORS] for key in _VARIED
    }
    net, year = np.sum(list(flows.values()), axis=0), np.arange(case.years + 1)

    def years(key: str) -> str:
        return "never" if result[key] is None else f"{fixed(result[key], 1)} years"

    rows = [
        [name, f"{figure(value)} {currency}"]
        for name, value in (
            ("First year's saving", case.saving_per_year or 0),
            ("Capital", result["capital"]),
            ("Life-cycle cost", result["life_cycle_cost"]),
            ("NPV", result["npv"]),
        )
    ]
    rows += [["IRR", percent(result["irr"], 1)], ["ROI", percent(result["roi"], 1)]]
    rows += [["Payback, discounted", years("payback_years")], ["Payback, simple", years("simple_payback_years")]]
    verdict = "pays" if result["npv"] > 0 else "does not pay"
    blocks: list[Block] = [
        f"{figure(case.energy_kwh or 0)} kWh at {figure(case.power_kw or 0)} kW {verdict} "
        f"over {case.years} years at {percent(case.discount_rate, 2)}.",
        *notes,
        Table("Measures", ["Measure", "Value"], rows),
        Table(
            f"NPV in {currency}, and IRR, with each input multiplied",
            ["Input", *(f"x {factor:g}" for factor in _FACTORS)],
            [[key, *(f"{figure(m['npv'])} ({percent(m['irr'])})" for m in own)] for key, own in varied.items()],
        ),
        Bars("Net cash flow by year", currency, [str(each) for each in year], {"Net": net.tolist()}),
        Plot(
            "Running total",
            currency,
            [
                Line("Discounted", year, np.cumsum(net / (1 + case.discount_rate) ** year)),
                Line("Simple", year, np.cumsum(net), "dashed"),
            ],
            "Year",
        ),
        Plot(
            "Sensitivity of the NPV",
            currency,
            [Line(key, _FACTORS, [m["npv"] for m in own]) for key, own in varied.items()],
            "Factor",
        ),
    ]
    result |= case.model_dump(include={"currency", "saving_per_year", "cycles_per_year", "life_years"})
    result["cash_flows"] = {name: values.tolist() for name, values in flows.items()}
    result["sensitivity"] = {
        key: [{"factor": f, "npv": m["npv"], "irr": m["irr"]} for f, m in zip(_FACTORS, own, strict=True)]
        for key, own in varied.items()
    }
    return Outcome("What the battery is worth", result, blocks)
