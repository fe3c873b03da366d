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
_NOTHING = 1e-3  # of a load's power
_DUST = 1e-5  # likewise
_ROUNDING_KWH = 1e-4


def best_timetables(problem: Problem, stage: Stage, jobs: Sequence[Job]) -> Relaxed:
    first, certain = LoadsProgramme(stage, jobs, {}).relaxed(), problem.outlook.is_certain
    gap = _CLOSE * problem.price_scale * float((first.powers_kw @ stage.hours).sum())
    planned = int(stage.slot_of[problem.outlook.planned - 1]) + 1
    powers_kw = exact.powers_kw(stage, jobs, planned, gap) if certain else None
    if powers_kw is None:
        searched = _searched(stage, jobs, first, np.random.default_rng(problem.site.planner.seed))
        if not certain and searched.excess_kwh > first.excess_kwh + _ROUNDING_KWH:
            powers_kw = exact.powers_kw(stage, jobs, planned, gap)
        powers_kw = searched.powers_kw if powers_kw is None else powers_kw
    return first._replace(powers_kw=np.array([_without_dust(job, kw) for job, kw in zip(jobs, powers_kw, strict=True)]))


def _searched(stage: Stage, jobs: Sequence[Job], plan: Relaxed, rng: np.random.Generator) -> Relaxed:
    """With the blocks and switches as ARO has them, and each variable load off or above its least power."""
    bounds = {i: (kw, kw) for i, kw in search.timetables_kw(stage, jobs, plan, rng).items()}
    if not all(np.allclose(kw, plan.powers_kw[i]) for i, (kw, _) in bounds.items()):
        plan = LoadsProgramme(stage, jobs, bounds).relaxed()
    stepped = [i for i, job in enumerate(jobs) if job.load.kind == "variable" and job.load.min_kw]
    if raised := {i: each for i in stepped if (each := _at_least(jobs[i], plan.powers_kw[i], stage.hours))}:
        bounds |= {i: _on_as(jobs[i], plan.powers_kw[i]) for i in stepped} | raised
        plan = LoadsProgramme(stage, jobs, bounds).relaxed()
    return plan


def _on_as(job: Job, power_kw: Array) -> tuple[Array, Array]:
    on = power_kw > _NOTHING * job.load.power_kw
    return np.minimum(job.least_share * job.most_kw, power_kw) * on, job.most_kw * on


def _at_least(job: Job, power_kw: Array, hours: Array) -> tuple[Array, Array] | None:
    """Bounds that keep a variable load off or above its least power, if it is not so already."""
    least_kw, on = job.least_share * job.most_kw, power_kw > _NOTHING * job.load.power_kw
    if not (on & (power_kw < least_kw - _NOTHING)).any():
        return None
    order = np.argsort(-power_kw / np.maximum(job.most_kw, 1e-9), kind="stable")[: on.sum()]
    kwh = float(power_kw @ hours)
    # The slots over half the least power, but enough to hold it all, and no more than it fills.
    count = int((power_kw[order] >= least_kw[order] / 2).sum())
    if job.load.value_per_kwh is None:
        count = min(count, int(((least_kw * hours)[order].cumsum() <= kwh + 1e-6).sum()))
        count = max(count, int(((job.most_kw * hours)[order].cumsum() < kwh - 1e-6).sum()) + 1)
    kept = np.isin(np.arange(len(power_kw)), order[:count])
    # The last of a need may take less than a slot at the least power.
    return least_kw * kept * min(1.0, job.kwh / max(float(least_kw * kept @ hours), 1e-9)), job.most_kw * kept


def _without_dust(job: Job, power_kw: Array) -> Array:
    """What is off but for the solver's tolerance is off."""
    return np.where(power_kw < _DUST * job.load.power_kw, 0.0, power_kw)
