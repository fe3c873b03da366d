"""From the relaxed plan to timetables that loads can keep.

ARO makes the either-or choices, and the variable loads are shared out about them. A certain plan is solved exactly.
"""

from collections.abc import Sequence

import numpy as np

from controller.model.arrays import Array, clip
from controller.planning.loads import relaxed, search
from controller.planning.loads.relaxed import Relaxed
from controller.planning.loads.stage import Job, Stage
from controller.planning.problem import Problem

_CLOSE = 1e-4  # of the cost of the loads' energy: a plan this near to the best is not worth improving
_NOTHING = 1e-3  # of a load's power

_Bounds = dict[int, tuple[Array, Array]]  # by job: its least and most kW in each slot


def best_timetables(problem: Problem, stage: Stage, jobs: Sequence[Job]) -> Relaxed:
    first, powers_kw = relaxed.solve(stage, jobs, {}), None
    if problem.outlook.is_certain:
        from controller.planning.loads import exact

        gap = _CLOSE * problem.price_scale * float((first.powers_kw @ stage.hours).sum())
        powers_kw = exact.powers_kw(stage, jobs, problem.outlook.planned, gap)
    if powers_kw is None:
        powers_kw = _searched_kw(stage, jobs, first, np.random.default_rng(problem.site.planner.seed))
    return first._replace(
        powers_kw=np.array([_tidied(job, kw, stage) for job, kw in zip(jobs, powers_kw, strict=True)])
    )


def _searched_kw(stage: Stage, jobs: Sequence[Job], plan: Relaxed, rng: np.random.Generator) -> Array:
    """With the blocks and switches as ARO has them, and each variable load off or above its least power."""
    chosen = search.timetables_kw(stage, jobs, plan, rng)
    bounds: _Bounds = {i: (kw, kw) for i, kw in chosen.items()}
    if not all(np.allclose(kw, plan.powers_kw[i], atol=_NOTHING) for i, kw in chosen.items()):
        plan = relaxed.solve(stage, jobs, bounds)
    stepped = [i for i, job in enumerate(jobs) if job.load.kind == "variable" and job.load.min_kw]
    if raised := {i: each for i in stepped if (each := _at_least(jobs[i], plan.powers_kw[i], stage.hours))}:
        plan = relaxed.solve(stage, jobs, bounds | {i: _on_as(jobs[i], plan.powers_kw[i]) for i in stepped} | raised)
    return np.array([chosen.get(i, kw) for i, kw in enumerate(plan.powers_kw)])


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


def _tidied(job: Job, power_kw: Array, stage: Stage) -> Array:
    """Without the dust that a solver leaves, and with the need met to the last digit."""
    dust_kw = _NOTHING * job.load.power_kw
    power_kw = np.where(
        power_kw < dust_kw, 0.0, np.where(power_kw > job.most_kw - dust_kw, np.maximum(job.most_kw, power_kw), power_kw)
    )
    short_kwh, partly = job.kwh - float(power_kw @ stage.hours), (power_kw > 0) & (power_kw < job.most_kw)
    if job.load.kind == "variable" and abs(short_kwh) < 10 * _NOTHING * job.kwh < np.inf and partly.any():
        power_kw = clip(power_kw + partly * short_kwh / (partly @ stage.hours), 0.0, job.most_kw)
    return power_kw
