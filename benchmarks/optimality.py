"""Share of a MILP's saving that each solver loses, with a certain forecast."""

import itertools

import numpy as np

from controller.cli.output import fixed, percent, print_table
from controller.forecast import Outlook
from controller.planning import make_plan
from sim.parallel import map_jobs
from tests.builders import make_site, random_data
from tests.milp import optimum

SOLVERS = ("dp", "aro", "aro-cold")
PRICES = ("ordinary", "negative", "sell above buy", "paid both ways")
LIMITS = ({}, {"import_limit_kw": 1.2, "export_limit_kw": 1.0, "penalty_per_kwh": 0.5})


def one_case(case):
    seed, slots, step_s, prices, limits, curtailable = case
    site = make_site(turbine={"curtailable": curtailable}, grid=limits, battery={"soh": (1.0, 0.8)[seed % 3 == 0]})
    data = random_data(seed, slots, step_s, prices)
    best = optimum(site, data, 0.5, 0.5, time_limit_s=10)[0]
    saving = optimum(site, data, 0.5, 0.5, idle=True)[0] - best
    outlook = Outlook.certain(site, data)
    plans = [make_plan(site.changed(planner={"solver": solver}), outlook, 0.5, end_soc=0.5) for solver in SOLVERS]
    return [((plan.cost.total - best) / saving, plan.solve_seconds) for plan in plans]


def run(_options):
    rows, worst = [], 0.0
    for slots, step_s in ((24, 3600), (96, 900), (576, 300)):
        kinds = itertools.product(PRICES, LIMITS, (False, True))
        results = np.array(map_jobs(one_case, [(seed, slots, step_s, *kind) for seed, kind in enumerate(kinds)]))
        for solver, (lost, seconds) in zip(SOLVERS, results.transpose(1, 2, 0), strict=True):
            rows.append(
                [str(slots), solver, percent(np.median(lost), 3), percent(lost.max(), 3), fixed(np.median(seconds), 3)]
            )
        worst = max(worst, results[:, :2, 0].max())
    print_table(["Slots", "Solver", "Median lost", "Worst lost", "Median s"], rows, left=(1,))
    return {"dp and aro lose at most 0.1 %": worst <= 1e-3}
