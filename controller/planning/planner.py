"""Chooses and runs the solver."""

import time
from dataclasses import replace

import numpy as np

from controller.config import Site
from controller.forecast import Outlook
from controller.planning import cold, demand, uncertain
from controller.planning.plan import Plan
from controller.planning.problem import Peak, Problem
from controller.planning.refine import refine


def make_plan(site: Site, outlook: Outlook, soc: float, *, end_soc: float | None = None, peak_kw: float = 0.0) -> Plan:
    """Plan from `soc` with the site's solver. The same input always gives the same plan.

    `end_soc` is a floor, met as nearly as possible; without it, the energy left is valued by
    what it would save later. `peak_kw` is the month's highest import so far.
    """
    started = time.perf_counter()
    problem = Problem(site, outlook, soc, end_soc, peak_kw, demand.charge_per_kw(site, outlook))
    solver, convergence = site.planner.solver, np.empty(0)
    if solver == "aro-cold":
        schedule, convergence = cold.search(replace(problem, outlook=outlook.expected()), Peak())
    else:
        if outlook.is_certain:
            schedule, (_, end_cost, _) = demand.best_certain_path(problem)
        else:
            schedule, end_cost = uncertain.best_schedule(problem, demand.peak_so_far(problem))
        if solver == "aro":
            schedule, convergence = refine(problem, schedule, end_cost)
    return Plan(problem, schedule, solver, time.perf_counter() - started, convergence)
