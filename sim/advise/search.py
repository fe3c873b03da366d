"""Screens every design by the sizing study's rule, then runs the finalists under the controller."""

from dataclasses import replace
from itertools import product, zip_longest
from typing import NamedTuple

import numpy as np

from controller.forecast.prices import with_all_prices
from sim.advise.case import C_RATE, Case, Design
from sim.advise.weeks import controlled
from sim.advise.worth import Option, Outcome, ranked
from sim.advise.year import DAYS
from sim.parallel import map_jobs
from sim.recording import without_battery
from sim.studies.size.dispatch import Rule
from sim.studies.study import Progress, stage

FINALISTS = 6
# How far each input may be off, with a year of data and with none. These are judgements, not statistics.
_DOUBT = {"load": (0.05, 0.30), "wind": (0.10, 0.30), "sun": (0.05, 0.25), "prices": (0.20, 0.40)}
_FIELDS = {"load": "load_kw", "wind": "hub_ms", "sun": "solar_per_kw"}

Outcomes = dict[Design, Outcome]


class StepTest(NamedTuple):
    """The ranking with one input multiplied by `factor`."""

    input: str
    factor: float
    options: list[Option]


class Advice(NamedTuple):
    options: list[Option]  # the best first
    trials: list[StepTest]
    screened: int


def screen(case: Case) -> Outcomes:
    """Every design under self-consumption. The rule's bill has no tiers, netting or standing charge."""
    turbines, batteries, found = case.sizes["turbine"], np.array(case.sizes["battery"]), Outcomes()
    wind_kw = np.stack([case.built(Design(0, kw))[1].wind_kw for kw in turbines], axis=1)
    for tariff, solar in product(range(len(case.offers)), case.sizes["solar"]):
        site, data = case.built(Design(tariff, turbines[-1], solar, 1.0))
        year = Rule(site, with_all_prices(site, data), wind_kw).year(batteries, C_RATE * batteries)
        life_years = (1 - site.battery.soh_min) / np.maximum(year.fade, 1e-3)
        for (row, kwh), (column, kw) in product(enumerate(batteries.tolist()), enumerate(turbines)):
            found[Design(tariff, kw, solar, kwh)] = Outcome(year.bill[row, column], life_years[row, column])
    return found


def _bare(case: Case, design: Design) -> Outcome:
    site, data = case.built(design)
    cost = without_battery(site, with_all_prices(site, data)).cost
    return Outcome(cost.total - cost.wear)


def finalists(screened: list[Option]) -> list[Design]:
    """The rule never charges from the grid, so it may misjudge a tariff or a size: each gets its turn."""
    by_tariff: dict[int, dict[float, Design]] = {}
    designs = [option.design for option in screened if option.design.battery]
    for design in designs:
        by_tariff.setdefault(design.tariff, {}).setdefault(design.battery, design)
    turns = zip_longest(*(each.values() for each in by_tariff.values()))
    return [design for turn in turns for design in turn if design][: max(FINALISTS, len(by_tariff))]


def doubts(case: Case) -> dict[str, float]:
    """The share by which each input is varied: more, the less of the year it covers."""
    days = case.days | {"prices": min(each.days or DAYS for each in case.offers)}
    return {
        name: round(most - (most - least) * min(days[name] / DAYS, 1), 2)
        for name, (least, most) in _DOUBT.items()
        if name in days
    }


def _trials(case: Case, rough: Outcomes, exact: Outcomes) -> list[StepTest]:
    """Each bill moves by as much as the rule's does."""
    trials = []
    for (name, share), sign in product(doubts(case).items(), (-1, 1)):
        factor = 1 + sign * share
        if name == "prices":
            bills = {design: factor * each.bill for design, each in exact.items()}
        else:
            moved = screen(replace(case, **{_FIELDS[name]: factor * getattr(case, _FIELDS[name])}))
            bills = {design: each.bill + moved[design].bill - rough[design].bill for design, each in exact.items()}
        varied = {design: each._replace(bill=bills[design]) for design, each in exact.items()}
        trials.append(StepTest(name, factor, ranked(case.terms, varied)))
    return trials


def advise(case: Case, progress: Progress) -> Advice:
    """Only designs with a whole bill are ranked: all those without a battery, and the finalists."""
    progress(0.05, "screening sizes")
    rough = screen(case)
    exact = {design: _bare(case, design) for design in rough if not design.battery}
    guessed = {}
    for design, each in rough.items():
        bare = design._replace(battery=0.0)
        guessed[design] = each._replace(bill=exact[bare].bill + each.bill - rough[bare].bill)
    chosen = finalists(ranked(case.terms, guessed))
    tick = stage(progress, 0.1, 0.85, "finalists under the controller")
    for design, saving in zip(chosen, map_jobs(controlled, [(case, each) for each in chosen], tick), strict=True):
        exact[design] = Outcome(exact[design._replace(battery=0.0)].bill - saving.per_year, saving.life_years)
    progress(0.9, "varying the inputs")
    return Advice(ranked(case.terms, exact), _trials(case, rough, exact), len(rough))
