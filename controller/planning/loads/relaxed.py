"""Loads and battery together as one linear programme, in which a load may be partly on and a block may start in parts.

For each slot t of h hours:

    least + sum of segments - charge + discharge - loads = net          (power balance)
    stored_t - stored_t-1 - h (charge efficiency - discharge / efficiency) = 0

and for each job, its energy plus what is not met is its need. A demand charge adds: segments above the peak <= rise.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.model.arrays import Array, Index, Values
from controller.planning.loads import interior
from controller.planning.loads.stage import Job, Stage

_SOONER = 5e-5  # of the usual price, from first slot to last: of equal times the earliest is taken, which leaves slack
_NOTHING = 1e-7


class Relaxed(NamedTuple):
    cost: float
    powers_kw: Array  # jobs x slots
    starts: dict[int, Array]  # by job, for blocks: the share of each start
    worth: Array  # by job: what one more kWh of it would cost
    marginal: Array  # by slot: what one more kWh of load would cost
    rise_kw: float


class _Builder:
    def __init__(self) -> None:
        self.b: list[Array] = []
        self._c: list[Array] = []
        self._u: list[Array] = []
        self._entries: list[tuple[Array, ...]] = []

    def rows(self, b: Values) -> Index:
        self.b.append(np.atleast_1d(b))
        return sum(map(len, self.b[:-1])) + np.arange(len(self.b[-1]))

    def variables(self, most: Values, cost: Values, *terms: tuple[Index, Values]) -> Index:
        """Each term is the row that each variable is in, and its factor there."""
        most, cost = np.broadcast_arrays(np.atleast_1d(most), cost)
        columns = sum(map(len, self._c)) + np.arange(most.size).reshape(most.shape)
        self._c.append(cost.ravel())
        self._u.append(most.ravel())
        for rows, factor in terms:
            self.enter(rows, columns, factor)
        return columns

    def enter(self, rows: Index, columns: Index, factor: Values) -> None:
        self._entries.append(tuple(part.ravel() for part in np.broadcast_arrays(rows, columns, factor)))

    def solve(self) -> interior.Solution:
        """Variables with no room are left out, and come back as 0."""
        (rows, columns, values), u = (
            (np.concatenate(part) for part in zip(*self._entries, strict=True)),
            np.concatenate(self._u),
        )
        free = u > _NOTHING
        kept = np.flatnonzero(free[columns] & (values != 0))
        kept = kept[columns[kept].argsort(kind="stable")]
        b, c = np.concatenate(self.b), np.concatenate(self._c)
        found = interior.minimise(
            interior.Programme(rows[kept], np.cumsum(free)[columns[kept]] - 1, values[kept], b, c[free], u[free])
        )
        x = np.zeros(len(u))
        x[free] = found.x
        return found._replace(x=x)


def solve(stage: Stage, jobs: Sequence[Job], bounds_kw: Mapping[int, tuple[Array, Array]]) -> Relaxed:
    """`bounds_kw` holds some jobs between a least and a most power in each slot."""
    lp, hours, count = _Builder(), stage.hours, len(stage.net_kw)
    firm_kw = np.array([bounds_kw[index][0] if index in bounds_kw else np.zeros(count) for index in range(len(jobs))])
    balance = lp.rows(stage.net_kw + firm_kw.sum(axis=0) - stage.least_kw)
    segments = lp.variables(stage.width_kw, hours[:, None] * stage.price, (balance[:, None], 1.0))
    _battery(lp, stage, balance)
    rise = _peak(lp, stage, segments)
    sooner = _SOONER * float(np.abs(stage.price[:, 1]).mean()) * np.linspace(0, 1, count)
    placed, fixed_cost = [], 0.0
    for index, job in enumerate(jobs):
        per_kwh = sooner - (job.load.value_per_kwh or 0.0)
        most_kw = bounds_kw[index][1] if index in bounds_kw else job.most_kw
        left_kwh = max(min(job.kwh, 2 * float(job.most_kw @ hours) + 1) - float(firm_kw[index] @ hours), 10 * _NOTHING)
        fixed_cost += float(firm_kw[index] * hours @ per_kwh)
        need = lp.rows(left_kwh)
        lp.variables(2 * left_kwh, stage.unmet_price * (job.load.value_per_kwh is None), (need, 1.0))
        if job.runs_kw is None or index in bounds_kw:
            columns = lp.variables(most_kw - firm_kw[index], hours * per_kwh, (balance, -1.0), (need, hours))
        else:
            columns = lp.variables(np.full(len(job.runs_kw), 1.01), job.runs_kw @ (hours * per_kwh), (need, left_kwh))
            lp.enter(balance, columns[:, None], -job.runs_kw)
        placed.append((need[0], columns))
    x, y, cost = lp.solve()
    starts = {i: x[placed[i][1]] for i, job in enumerate(jobs) if job.runs_kw is not None and i not in bounds_kw}
    powers_kw = firm_kw.copy()
    for index, (job, (_, columns)) in enumerate(zip(jobs, placed, strict=True)):
        powers_kw[index] += x[columns] @ job.runs_kw if index in starts and job.runs_kw is not None else x[columns]
    worth = np.array([y[row] + (job.load.value_per_kwh or 0.0) for (row, _), job in zip(placed, jobs, strict=True)])
    return Relaxed(cost + fixed_cost, powers_kw, starts, worth, y[balance] / hours, float(x[rise].sum()))


def _battery(lp: _Builder, stage: Stage, balance: Index) -> None:
    (into, out_of), hours, (kinks_kwh, costs) = stage.efficiencies, stage.hours, stage.ending
    store = lp.rows(np.append(stage.stored_kwh, np.zeros(len(hours) - 1)))
    lp.variables(stage.most_in_kw, 0.0, (balance, -1.0), (store, -hours * into))
    lp.variables(stage.most_out_kw, hours * stage.wear / out_of, (balance, 1.0), (store, hours / out_of))
    lp.variables(np.full(len(hours) - 1, kinks_kwh[-1]), 0.0, (store[:-1], 1.0), (store[1:], -1.0))
    lp.variables(np.diff(kinks_kwh), np.diff(costs) / np.diff(kinks_kwh), (store[-1:], 1.0))


def _peak(lp: _Builder, stage: Stage, segments: Index) -> Index:
    counted = np.flatnonzero((stage.above_peak * stage.width_kw).any(axis=1))
    if not stage.peak_price or not len(counted):
        return np.empty(0, dtype=np.intp)
    rows, most_kw = lp.rows(np.zeros(len(counted))), float((stage.above_peak * stage.width_kw).sum(axis=1).max())
    lp.enter(rows[:, None], segments[counted], 1.0 * stage.above_peak[counted])
    lp.variables(np.full(len(counted), most_kw), 0.0, (rows, 1.0))
    rise = lp.variables(most_kw, stage.peak_price)
    lp.enter(rows, rise, -1.0)
    return rise
