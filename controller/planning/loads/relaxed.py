"""Loads and battery together as one linear programme, in which a load may be partly on and a block may start in parts.

For each job, its energy plus what is not met is its need.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.model.arrays import Array
from controller.planning.loads import interior
from controller.planning.loads.programme import Builder, need_kwh, site_programme, sooner_per_kwh
from controller.planning.loads.stage import Job, Stage

_NOTHING = 1e-7


class Relaxed(NamedTuple):
    powers_kw: Array  # jobs x slots
    starts: dict[int, Array]  # by job, for blocks: the share of each start
    marginal_value: Array  # by job: what one more kWh of it would cost
    marginal_price: Array  # by slot: what one more kWh of load would cost
    rise_kw: float


def solve(stage: Stage, jobs: Sequence[Job], bounds_kw: Mapping[int, tuple[Array, Array]]) -> Relaxed:
    """`bounds_kw` holds some jobs between a least and a most power in each slot."""
    lp, hours, count = Builder(), stage.hours, len(stage.net_kw)
    firm_kw = np.array([bounds_kw[index][0] if index in bounds_kw else np.zeros(count) for index in range(len(jobs))])
    balance, rise = site_programme(lp, stage, stage.net_kw + firm_kw.sum(axis=0))
    sooner = sooner_per_kwh(stage)
    placed = []
    for index, job in enumerate(jobs):
        per_kwh = sooner - (job.load.value_per_kwh or 0.0)
        most_kw = bounds_kw[index][1] if index in bounds_kw else job.most_kw
        left_kwh = max(need_kwh(stage, job) - float(firm_kw[index] @ hours), 10 * _NOTHING)
        need = lp.rows(left_kwh)
        lp.variables(2 * left_kwh, stage.unmet_price * (job.load.value_per_kwh is None), (need, 1.0))
        if job.runs_kw is None or index in bounds_kw:
            columns = lp.variables(most_kw - firm_kw[index], hours * per_kwh, (balance, -1.0), (need, hours))
        else:
            columns = lp.variables(np.full(len(job.runs_kw), 1.01), job.runs_kw @ (hours * per_kwh), (need, left_kwh))
            lp.enter(balance, columns[:, None], -job.runs_kw)
        placed.append((need[0], columns))
    x, y, _ = _minimise(lp.whole())
    starts = {i: x[placed[i][1]] for i, job in enumerate(jobs) if job.runs_kw is not None and i not in bounds_kw}
    powers_kw = firm_kw.copy()
    for index, (job, (_, columns)) in enumerate(zip(jobs, placed, strict=True)):
        powers_kw[index] += x[columns] @ job.runs_kw if index in starts and job.runs_kw is not None else x[columns]
    marginal_value = np.array(
        [y[row] + (job.load.value_per_kwh or 0.0) for (row, _), job in zip(placed, jobs, strict=True)]
    )
    return Relaxed(powers_kw, starts, marginal_value, y[balance] / hours, float(x[rise].sum()))


def _minimise(lp: interior.Programme) -> interior.Solution:
    """Variables with no room are left out, and come back as 0."""
    free = lp.u > _NOTHING
    kept = free[lp.columns]
    columns = np.cumsum(free)[lp.columns[kept]] - 1
    found = interior.minimise(interior.Programme(lp.rows[kept], columns, lp.values[kept], lp.b, lp.c[free], lp.u[free]))
    x = np.zeros(len(free))
    x[free] = found.x
    return found._replace(x=x)
