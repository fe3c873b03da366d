"""How the monthly demand charge enters a plan that is shorter than a month."""

import math

import numpy as np

from controller.config import Site
from controller.forecast import Outlook
from controller.model.calendar import HOUR_S, month_end_s
from controller.model.demand import demand_window_s
from controller.planning import discretised_dp, levels, overlays
from controller.planning.deterministic_dp import Path, best_path
from controller.planning.problem import Problem
from controller.planning.rollout import Rollout
from controller.planning.schedule import Schedule
from controller.planning.terms import Peak


def _share_of_month(site: Site, outlook: Outlook) -> float:
    """A higher peak, once paid for, serves the rest of the month too.

    A rolling plan that carried the whole charge would fight for a peak of nothing on the first of
    each month, so it carries the share that its horizon is of the time left.
    """
    start_s, end_s = outlook.edges_s[[0, outlook.planned]].tolist()
    return 1.0 if outlook.is_certain else min((end_s - start_s) / (month_end_s(site.zone, start_s) - start_s), 1.0)


def peak_price_per_kwh(problem: Problem) -> float:
    """For DP: each kWh above the peak is priced as if it alone raised that peak."""
    site, outlook = problem.site, problem.outlook
    hours = max(float(outlook.hours[: outlook.planned].max()), demand_window_s(site) / HOUR_S)
    return site.tariff.demand_charge_per_kw * _share_of_month(site, outlook) / hours


def peak_so_far(problem: Problem) -> Peak:
    return Peak(problem.peak_kw, peak_price_per_kwh(problem)) if problem.site.tariff.demand_charge_per_kw else Peak()


def _discretised_path(problem: Problem, peak: Peak) -> Path:
    schedule, end_cost, cost = levels.discretised_schedule(problem, peak)
    return Path(Rollout(problem).of(overlays.refilling(problem, schedule)).soc[1:, 0], end_cost, cost)


def best_certain_path(problem: Problem) -> tuple[Schedule, Path]:
    """With a demand charge, the peak to hold is found by golden-section search over exact plans."""
    site, peak = problem.site, peak_so_far(problem)
    tried: dict[float, tuple[Schedule, Path]] = {}
    costs: dict[float, float] = {}

    def solve(peak_kw: float) -> tuple[Schedule, Path]:
        held = peak._replace(kw=peak_kw)
        path = _discretised_path(problem, held) if discretised_dp.is_needed(problem) else best_path(problem, held)
        return Schedule.along(problem, path.soc, held), path

    def cost(peak_kw: float) -> float:
        if peak_kw not in costs:
            schedule, _ = tried[peak_kw] = solve(peak_kw)
            # Every peak is judged by the same value of what is left.
            costs[peak_kw] = rollout.costs(rollout.of(schedule), tried[high_kw][1].end_cost).item()
        return costs[peak_kw]

    if not problem.demand_per_kw:
        return solve(peak.kw)
    rollout = Rollout(problem)
    low = problem.peak_kw
    most_kw = rollout.load_kw - np.minimum(rollout.supply_kw, 0)
    high = high_kw = max(low, float(np.max(most_kw)) + site.battery.max_charge_kw)
    cost(high), cost(low)
    golden = (math.sqrt(5) - 1) / 2
    left, right = high - golden * (high - low), low + golden * (high - low)
    for _ in range(18):
        if cost(left) <= cost(right):
            high, right, left = right, left, right - golden * (right - low)
        else:
            low, left, right = left, right, left + golden * (high - left)
    schedule, path = tried[min(costs, key=costs.__getitem__)]
    return schedule, path._replace(end_cost=tried[high_kw][1].end_cost)
