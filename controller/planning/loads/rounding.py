"""From the relaxed plan to timetables that loads can keep.

ARO makes the either-or choices, and the variable loads are shared out about them. A certain plan also dives, fixing one
load at a time and relaxing the rest again, and both results are polished.
"""

from collections.abc import Sequence

import numpy as np

from controller.model.arrays import Array, clip
from controller.planning.loads import polish, relaxed, search
from controller.planning.loads.relaxed import Relaxed
from controller.planning.loads.stage import Job, Stage
from controller.planning.problem import Problem

# ARO's rabbits and iterations. An uncertain plan is made anew within the hour.
_CERTAIN_EFFORT, _UNCERTAIN_EFFORT = (16, 3), (12, 2)
_MOST_POLISHES = 3
_CLOSE = 5e-4  # of the cost of the loads' energy: a plan this near to the relaxed one is not worth improving
_NOTHING = 1e-3  # of a load's power

_Bounds = dict[int, tuple[Array, Array]]  # by job: its least and most kW in each slot


def best_timetables(problem: Problem, stage: Stage, jobs: Sequence[Job]) -> Relaxed:
    rng, certain = np.random.default_rng(problem.site.planner.seed), problem.outlook.is_certain
    first = relaxed.solve(stage, jobs, {})
    chosen = search.timetables_kw(stage, jobs, first, _CERTAIN_EFFORT if certain else _UNCERTAIN_EFFORT, rng)
    best, bounds = _settled(stage, jobs, first, {i: (kw, kw) for i, kw in chosen.items()})
    if certain:
        good_enough = first.cost + _CLOSE * problem.price_scale * float((first.powers_kw @ stage.hours).sum())
        best, bounds = _polished(stage, jobs, best, bounds, good_enough)
        if best.cost > good_enough:
            other = _polished(stage, jobs, *_dived(stage, jobs, first, rng), good_enough)
            best, bounds = min((best, bounds), other, key=lambda each: each[0].cost)
    powers_kw = [
        _tidied(job, best.powers_kw[i] if job.load.kind == "variable" else bounds[i][0], stage)
        for i, job in enumerate(jobs)
    ]
    return best._replace(powers_kw=np.array(powers_kw), worth=first.worth)


def _settled(stage: Stage, jobs: Sequence[Job], plan: Relaxed, bounds: _Bounds) -> tuple[Relaxed, _Bounds]:
    """With the blocks and switches as `bounds` has them, and each variable load off or above its least power."""
    if not all(np.allclose(kw, plan.powers_kw[i], atol=_NOTHING) for i, (kw, _) in bounds.items()):
        plan = relaxed.solve(stage, jobs, bounds)
    stepped = [i for i, job in enumerate(jobs) if job.load.kind == "variable" and job.load.min_kw]
    raised = {i: each for i in stepped if (each := _at_least(jobs[i], plan.powers_kw[i], stage.hours))}
    bounds = bounds | {i: _on_as(jobs[i], plan.powers_kw[i]) for i in stepped} | raised
    return relaxed.solve(stage, jobs, bounds) if raised else plan, bounds


def _dived(stage: Stage, jobs: Sequence[Job], plan: Relaxed, rng: np.random.Generator) -> tuple[Relaxed, _Bounds]:
    """The most awkward first: blocks, then switches by size."""
    bounds: _Bounds = {}
    lumps = [i for i, job in enumerate(jobs) if job.load.kind != "variable"]
    for index in sorted(lumps, key=lambda i: (jobs[i].runs_kw is None, -jobs[i].load.power_kw)):
        power_kw = search.timetables_kw(stage, jobs, plan, _CERTAIN_EFFORT, rng, bounds)[index]
        bounds[index] = power_kw, power_kw
        plan = relaxed.solve(stage, jobs, bounds)
    return _settled(stage, jobs, plan, bounds)


def _polished(
    stage: Stage, jobs: Sequence[Job], plan: Relaxed, bounds: _Bounds, good_enough: float
) -> tuple[Relaxed, _Bounds]:
    for _ in range(_MOST_POLISHES):
        if plan.cost <= good_enough:
            break
        before = {i: plan.powers_kw[i] if jobs[i].load.kind == "variable" else bounds[i][0] for i in bounds}
        after = polish.polished(search.quick_cost(stage, jobs, plan, before), stage.hours, jobs, before)
        if all(after[i] is before[i] for i in after):
            break
        tried = {i: _on_as(jobs[i], kw) if jobs[i].load.kind == "variable" else (kw, kw) for i, kw in after.items()}
        if (found := relaxed.solve(stage, jobs, tried)).cost >= plan.cost:
            break
        plan, bounds = found, tried
    return plan, bounds


def _on_as(job: Job, power_kw: Array) -> tuple[Array, Array]:
    on = power_kw > _NOTHING * job.load.power_kw
    return np.minimum(polish.least_kw(job), power_kw) * on, job.most_kw * on


def _at_least(job: Job, power_kw: Array, hours: Array) -> tuple[Array, Array] | None:
    """Bounds that keep a variable load off or above its least power, if it is not so already."""
    least_kw, on = polish.least_kw(job), power_kw > _NOTHING * job.load.power_kw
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


def _tidied(job: Job, power_kw: Array, stage: Stage) -> Array:
    """Without the dust that an interior-point method leaves, and with the need met to the last digit."""
    dust_kw = _NOTHING * job.load.power_kw
    power_kw = np.where(
        power_kw < dust_kw, 0.0, np.where(power_kw > job.most_kw - dust_kw, np.maximum(job.most_kw, power_kw), power_kw)
    )
    short_kwh, partly = job.kwh - float(power_kw @ stage.hours), (power_kw > 0) & (power_kw < job.most_kw)
    if job.load.kind == "variable" and abs(short_kwh) < 10 * _NOTHING * job.kwh < np.inf and partly.any():
        power_kw = clip(power_kw + partly * short_kwh / (partly @ stage.hours), 0.0, job.most_kw)
    return power_kw
