"""Timetables as a mixed-integer programme.

It is the relaxed programme, with whole choices in the planned slots. A block takes one of its starts. For other loads:

    least (on_t - part_t) <= power_t <= most on_t,    sum of part_t <= 1
    on_t - on_t-1 <= on_s,    on_t-1 - on_t <= 1 - on_s          for each s within the shortest on, or off, time of t

`part` marks the one slot in which the last of a need may take less than the least power.
"""

import math
from collections.abc import Sequence

import numpy as np

from controller.model.arrays import Array, Index
from controller.planning.linear_programme import LinearProgramme, Options, SolverError, Sum
from controller.planning.loads.programme import Allocation, Bounds, LoadsProgramme
from controller.planning.loads.stage import Job, Stage

_ROUNDING = 1e-6
_MOST_GAPS = 500  # a search that is cut short further than this from its bound may have missed a need
# A programme this small is solved before presolving and most heuristics have paid for themselves.
# A limit on nodes, unlike one on time, gives the same plan on every machine.
_OPTIONS: Options = {
    "presolve": "off",
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_max_nodes": 100,
}


def allocation(stage: Stage, jobs: Sequence[Job], bounds_kw: Bounds, planned: int, gap: float) -> Allocation | None:
    """As a rule within `gap` of the best cost. None if the search ends with nothing near it."""
    programme = LoadsProgramme(stage, jobs, bounds_kw)
    for index, (job, (shares, shapes_kw, _)) in enumerate(zip(jobs, programme.placed, strict=True)):
        if index in bounds_kw:
            continue
        shown = shapes_kw[:, :planned].any(axis=1)
        if job.runs_kw is not None:
            programme.make_whole(shares[shown])
        elif shown.any() and job.least_share:
            _add_switching(programme, stage, job, shares[shown], shapes_kw[shown].argmax(axis=1))
    try:
        found = programme.solve(_OPTIONS, gap)
    except SolverError:
        return None
    near = found.cost - found.bound <= _MOST_GAPS * gap + _ROUNDING * stage.price_scale
    return programme.allocation(found.x) if near else None


def _add_switching(programme: LinearProgramme, stage: Stage, job: Job, shares: Index, slots: Index) -> None:
    count, least = len(slots), job.least_share
    on, fits = shares, _fits_whole_slots(job, (job.most_kw * stage.hours)[slots])
    if least < 1 or not fits:
        on = programme.variables(count, high=1.0)
        programme.require(count, Sum(shares), Sum(on, -1.0), high=0.0)
        fewest = programme.require(count, Sum(on, least), Sum(shares, -1.0), high=0.0)
        if not fits:
            part = programme.variables(count, high=1.0)
            programme.add_to(fewest, part, -least)
            programme.require(1, Sum(part), high=1.0)
            programme.make_whole(part)
    programme.make_whole(on)
    starts_s = stage.edges_s[slots]
    since_s = starts_s - starts_s[:, None]  # switchings x slots
    for sign, minutes in ((1.0, job.load.min_on_minutes), (-1.0, job.load.min_off_minutes)):
        switching, later = np.nonzero((since_s > 0) & (since_s < 60 * minutes - _ROUNDING))
        switched = Sum(on[switching], sign), Sum(on[switching - 1], -sign * (switching > 0))
        programme.require(len(later), *switched, Sum(on[later], -sign), high=float(sign < 0))


def _fits_whole_slots(job: Job, slots_kwh: Array) -> bool:
    """Whether some number of slots, each between the load's least and most power, comes to the need."""
    if job.kwh >= slots_kwh.sum():
        return True
    count = math.ceil(job.kwh / slots_kwh[0] - _ROUNDING)
    return bool(np.ptp(slots_kwh) < _ROUNDING and count * job.least_share * slots_kwh[0] <= job.kwh + _ROUNDING)
