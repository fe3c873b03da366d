"""Runs the finance study, and writes up its answer."""

from typing import Any

import numpy as np

from controller.cli.output import fixed, percent
from controller.report import Bars, Block, Line, Plot, Table
from sim.studies.finance.flows import Finance, cash_flows, measures
from sim.studies.finance.inputs import completed
from sim.studies.study import Outcome, Progress, Study, figure

_VARIED = ("saving_per_year", "storage_per_kwh", "discount_rate", "escalation")
_FACTORS = (0.5, 0.75, 1.0, 1.25, 1.5)
_ROI = (
    "The paper's ROI sets undiscounted income against discounted costs, so it can be positive for a battery that "
    "never pays back. Judge by the NPV."
)


def _conclusion(case: Finance, result: dict[str, Any]) -> str:
    pays = result["npv"] > 0
    verdict = f"pays back in {fixed(result['payback_years'], 1)} years" if pays else "does not pay"
    return (
        f"A battery of {figure(case.energy_kwh or 0)} kWh at {figure(case.power_kw or 0)} kW {verdict}: "
        f"over {case.years} years, discounted at {figure(100 * case.discount_rate)} %, "
        f"it {'gains' if pays else 'loses'} {figure(abs(result['npv']))} {case.currency} (its net present value, NPV)."
    )


def run(study: Study[Finance], progress: Progress) -> Outcome:
    case, notes = completed(study, progress)
    flows, result, currency = cash_flows(case), measures(case), case.currency or ""
    varied = {
        key: [measures(case.model_copy(update={key: f * getattr(case, key)})) for f in _FACTORS] for key in _VARIED
    }
    result["npv_without_fade"] = measures(case.model_copy(update={"worn_saving": None}))["npv"]
    net, year = np.sum(list(flows.values()), axis=0), np.arange(case.years + 1)

    def years(key: str) -> str:
        return "never" if result[key] is None else f"{fixed(result[key], 1)} years"

    rows = [
        [name, f"{figure(value)} {currency}"]
        for name, value in (
            ("NPV", result["npv"]),
            ("NPV if the saving never faded", result["npv_without_fade"]),
            ("A year's saving when new", case.saving_per_year or 0),
            ("Capital", result["capital"]),
            ("Life-cycle cost", result["life_cycle_cost"]),
        )
    ]
    rows += [["Payback, discounted", years("payback_years")], ["Payback, simple", years("simple_payback_years")]]
    rows += [["IRR", percent(result["irr"], 1)], ["ROI, by the paper's formula", percent(result["roi"], 1)]]
    totals = [
        Line("Discounted: ends at the NPV", year, np.cumsum(net / (1 + case.discount_rate) ** year)),
        Line("Simple", year, np.cumsum(net), "dashed"),
    ]
    blocks: list[Block] = [
        Plot("Running total: the battery has paid back once it stays above 0", currency, totals, "Year"),
        *notes,
        Table("Measures", ["Measure", "Value"], rows),
        _ROI,
        Table(
            f"NPV in {currency}, and IRR, with each input multiplied",
            ["Input", *(f"x {factor:g}" for factor in _FACTORS)],
            [[key, *(f"{figure(m['npv'])} ({percent(m['irr'])})" for m in own)] for key, own in varied.items()],
        ),
        Bars("Net cash flow by year", currency, [str(each) for each in year], {"Net": net.tolist()}),
        Plot(
            "Sensitivity of the NPV",
            currency,
            [Line(key, _FACTORS, [m["npv"] for m in own]) for key, own in varied.items()],
            "Factor",
        ),
    ]
    result |= case.model_dump(include={"currency", "saving_per_year", "cycles_per_year", "life_years", "worn_saving"})
    result["cash_flows"] = {name: values.tolist() for name, values in flows.items()}
    result["sensitivity"] = {
        key: [{"factor": f, "npv": m["npv"], "irr": m["irr"]} for f, m in zip(_FACTORS, own, strict=True)]
        for key, own in varied.items()
    }
    return Outcome("What the battery is worth", result, blocks, _conclusion(case, result))
