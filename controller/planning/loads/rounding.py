"""From the relaxed plan to timetables that loads can keep.

ARO makes the either-or choices, and the variable loads are shared out about them. A certain plan is solved exactly.
So is one in which ARO's choices would pass an import limit that the relaxed plan holds.
"""

from collections.abc import Sequence

import numpy as np

from controller.model.arrays import Array
from controller.planning.loads import exact, search
from controller.planning.loads.programme import LoadsProgramme, Relaxed
from controller.planning.loads.stage import Job, Stage
from controller.planning.problem import Problem

_CLOSE = 1e-4  # of the cost of the loads' energy: a plan this near to the best is not worth improving
_ROUNDING = 1e-4  # kW or kWh


def best_timetables(problem: Problem, stage: Stage, jobs: Sequence[Job]) -> Relaxed:
    """The relaxed plan's marginal values, with an allocation that can be kept."""
    first, certain = LoadsProgramme(stage, jobs, {}).relaxed(), problem.outlook.is_certain
    gap = _CLOSE * problem.price_scale * float((first.allocation.powers_kw @ stage.hours).sum())
    planned = int(stage.slot_of[problem.outlook.planned - 1]) + 1
    if certain and (found := exact.allocation(stage, jobs, {}, planned, gap)):
        return first._replace(allocation=found)
    chosen_kw = search.timetables_kw(stage, jobs, first, np.random.default_rng(problem.site.planner.seed))
    bounds_kw = {index: (kw, kw) for index, kw in chosen_kw.items()}
    found = LoadsProgramme(stage, jobs, bounds_kw).relaxed().allocation if bounds_kw else first.allocation
    if any(_runs_too_low(job, kw[:planned]) for job, kw in zip(jobs, found.powers_kw, strict=True)):
        found = exact.allocation(stage, jobs, bounds_kw, planned, gap) or found
    if not certain and found.excess_kwh > first.allocation.excess_kwh + _ROUNDING:
        found = exact.allocation(stage, jobs, {}, planned, gap) or found
    return first._replace(allocation=found)


def _runs_too_low(job: Job, power_kw: Array) -> bool:
    """Whether a variable load is on in some slot, but below its least power."""
    least_kw = job.least_share * job.most_kw[: len(power_kw)]
    return job.load.kind == "variable" and bool(((power_kw > 0) & (power_kw < least_kw - _ROUNDING)).any())
