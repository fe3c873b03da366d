"""ARO's work: it chooses the policy by playing out the rest of the month, and DP then plans within it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.forecast.scenarios import ScenarioGenerator
from controller.model import ageing
from controller.model.arrays import Array
from controller.model.battery import efficiencies, usable_kwh
from controller.model.calendar import DAY_S, HOUR_S, month_end_s, slot_start_s
from controller.model.demand import counted_slots
from controller.model.limits import slot_limits
from controller.planning import aro, levels, month
from controller.planning.demand import peak_price_per_kwh
from controller.planning.peak_shaving import HIGHEST, LEFT_TO_DP, LOWEST, PeakShavingPolicy
from controller.planning.problem import Problem
from controller.planning.schedule import Schedule
from controller.planning.terms import Peak

_MONTHS_PER_SCENARIO = 2
_POPULATION, _ITERATIONS = 16, 4
_CHOOSE_EVERY_S = DAY_S
_INTO_NEXT_MONTH_H = 48
# A history of some weeks has few calms, so a policy pays for straying from the default, by this share of what is at
# stake.
_CAUTION = 0.07
# A peak cannot be lowered again, so of many noisy choices the boldest would stick. Each moves the policy only part of
# the way.
_STEP = 0.5
# A kW of peak that costs as much as this many kWh is defended in full. A cheaper one is mostly left to DP.
_DEAR_PEAK_KWH = 300.0
_MONTH_DAYS = 30
_ENERGY_AT_STAKE = 0.05  # of a battery's worth a week
_DEFENCE = ("cover_h", "last_h", "floor", "spread_h")


class Choice(NamedTuple):
    policy: PeakShavingPolicy = PeakShavingPolicy()
    made_s: float = -math.inf
    history: tuple[float, ...] = ()  # the best cost at the search's start and after each iteration


def dearness(problem: Problem) -> float:
    """From 0, where the peak is best left to DP, to 1, where it is defended in full.

    Shaving a kW takes `spread_h` kWh of reserve, and each of those forgoes a month of daily trades.
    """
    battery, outlook = problem.site.battery, problem.outlook
    (into, out_of), buy = efficiencies(battery), outlook.buy[outlook.edges_s[:-1] < outlook.edges_s[0] + DAY_S]
    # Filling and emptying take hours, so a trade is between the day's cheapest quarter and its dearest.
    cheap, dear = (float(np.mean(np.sort(buy)[::way][: math.ceil(len(buy) / 4)])) for way in (1, -1))
    trade = max(dear * out_of - cheap / into - ageing.wear_per_kwh(battery), 0.0)
    price = max(float(np.abs(outlook.buy).mean()), 1e-9)
    forgone = float(PeakShavingPolicy().spread_h) * _MONTH_DAYS * trade
    return min(max(problem.demand_per_kw - forgone, 0.0) / price / _DEAR_PEAK_KWH, 1.0)


def _for_this_peak(problem: Problem, full: PeakShavingPolicy) -> PeakShavingPolicy:
    """Between leaving the peak to DP and the `full` policy.

    The month is played without forecasts, so it overrates a reserve. Where the peak is cheap, DP's own is better.
    """
    least, most, share = LEFT_TO_DP._asdict(), full._asdict(), dearness(problem)
    return full._replace(**{name: least[name] + share * (most[name] - least[name]) for name in _DEFENCE})


def still_stands(problem: Problem, choice: Choice) -> bool:
    """A choice is made anew on each local day, and so also at the start of each month."""
    zone, now_s = problem.site.zone, float(problem.outlook.edges_s[0])
    return slot_start_s(zone, now_s, _CHOOSE_EVERY_S) <= choice.made_s <= now_s


def choose(problem: Problem, before: Choice | None) -> Choice:
    site, now_s = problem.site, float(problem.outlook.edges_s[0])
    default = _for_this_peak(problem, PeakShavingPolicy())
    if not dearness(problem):
        return Choice(default, now_s)
    rng = np.random.default_rng([site.planner.seed, int(now_s // HOUR_S) % 2**32])
    weeks = _weeks(problem, rng)
    if weeks is None:
        return Choice(default, now_s)
    highest = _for_this_peak(problem, HIGHEST)
    low, high, usual = (np.array(each) for each in (LOWEST, highest, default))
    span = np.maximum(high - low, 1e-9)
    stake = _at_stake(site, weeks)

    # Genes are steps from the default, in shares of each range, since ARO's hiding pulls towards 0.
    def policies(genes: Array) -> PeakShavingPolicy:
        return PeakShavingPolicy(*(usual + span * genes).T)

    firsts: list[float] = []

    def objective(genes: Array) -> Array:
        caution = _CAUTION * stake * (genes**2).sum(axis=1)
        costs: Array = month.costs(site, weeks, policies(genes)).mean(axis=0) + caution
        firsts.append(costs.item(0))
        return costs

    last = (np.array(before.policy if before else default) - usual) / span
    found = aro.minimise(
        objective,
        (low - usual) / span,
        (high - usual) / span,
        population=site.planner.population or _POPULATION,
        iterations=site.planner.iterations or _ITERATIONS,
        seed=rng,
        start=np.array([np.zeros(len(usual)), last]),
        time_limit_s=site.planner.time_limit_s,
    )
    genes = last + _STEP * (found.x - last) if before else found.x
    policy = PeakShavingPolicy(*(float(np.ravel(value)[0]) for value in policies(genes[None])))
    return Choice(policy, now_s, (firsts[0], *found.history.tolist()))


def _at_stake(site: Site, weeks: month.Weeks) -> float:
    """The demand charge on the usual load, and a little energy."""
    energy = usable_kwh(site.battery) * float(np.abs(weeks.buy).mean()) * len(weeks.net_kw) / (7 * 24)
    return site.tariff.demand_charge_per_kw * weeks.usual_kw + _ENERGY_AT_STAKE * energy


def _weeks(problem: Problem, rng: "np.random.Generator") -> month.Weeks | None:
    site, outlook, scenario_generator = problem.site, problem.outlook, problem.outlook.scenario_generator
    start_s = slot_start_s(site.zone, float(outlook.edges_s[0]), HOUR_S)
    left_h = round((month_end_s(site.zone, start_s) - start_s) / HOUR_S)
    hours = left_h + _INTO_NEXT_MONTH_H
    count = _MONTHS_PER_SCENARIO * site.planner.scenarios
    if scenario_generator is None or (net_kw := scenario_generator.net_kw(hours, count, rng)) is None:
        return None
    # The slot at the middle of each of the next 24 hours; a shorter horizon repeats.
    horizon_s = outlook.edges_s[outlook.planned] - start_s
    middles_s = start_s + (np.arange(24) + 0.5) * HOUR_S % horizon_s
    slots = np.clip(outlook.edges_s.searchsorted(middles_s, side="right") - 1, 0, outlook.planned - 1)
    # The first day is the forecast's.
    (supply_kw, load_kw), seen = outlook.scenarios(count, rng), min(24, int(horizon_s // HOUR_S))
    net_kw[:seen] = (load_kw - supply_kw)[slots[:seen]]
    band = levels.best_schedule(problem, peak_under(problem, _for_this_peak(problem, PeakShavingPolicy())))
    segments, usual = [band.tiers.names.index(name) for name in ("import", "export")], band.wind_kw.shape[1] // 2
    socs = np.hstack([band.charge_to[slots][:, segments, usual], band.discharge_to[slots][:, segments, usual]])
    floor_kwh, full_kwh = problem.window_kwh[0], usable_kwh(site.battery)
    edges_s = start_s + HOUR_S * np.arange(hours + 1.0)
    return month.Weeks(
        net_kw,
        counted_slots(site, edges_s),
        slot_limits(site, edges_s),
        left_h,
        outlook.buy[slots],
        outlook.sell[slots],
        np.maximum(socs * full_kwh - floor_kwh, 0.0),
        max(problem.soc * full_kwh - floor_kwh, 0.0),
        problem.peak_kw,
        scenario_generator.usual_kw,
        scenario_generator.lately_kw,
    )


def peak_under(problem: Problem, policy: PeakShavingPolicy) -> Peak:
    if not problem.demand_per_kw:
        return Peak()
    stored_kwh = max(problem.soc * usable_kwh(problem.site.battery) - problem.window_kwh[0], 0.0)
    hold_kw = float(policy.hold_kw(problem.peak_kw, stored_kwh, *_needs_kw(problem.outlook.scenario_generator)))
    return Peak(min(hold_kw, float(problem.site_limits.import_kw.max())), peak_price_per_kwh(problem))


def schedule_within(problem: Problem, policy: PeakShavingPolicy) -> tuple[Schedule, dict[str, float]]:
    """DP's schedule under the policy, and what the policy comes to just now."""
    (floor_kwh, top_kwh), full_kwh = problem.window_kwh, usable_kwh(problem.site.battery)
    if not problem.demand_per_kw:
        return levels.best_schedule(problem, Peak()), {"reserve_soc": floor_kwh / full_kwh}
    peak, needs_kw = peak_under(problem, policy), _needs_kw(problem.outlook.scenario_generator)
    reserve_soc = (floor_kwh + float(policy.reserve_kwh(peak.kw, top_kwh - floor_kwh, *needs_kw))) / full_kwh
    schedule = replace(levels.best_schedule(problem, peak, reserve_soc), spread_h=float(policy.spread_h))
    return schedule, {"reserve_soc": reserve_soc, "peak_kw": peak.kw}


def _needs_kw(scenario_generator: ScenarioGenerator | None) -> tuple[float, float]:
    return (scenario_generator.usual_kw, scenario_generator.lately_kw) if scenario_generator else (0.0, 0.0)
