"""The grid and the battery as a linear programme, to which loads are added.

For each slot t of h hours:

    least + sum of segments - charge + discharge - loads = net          (power balance)
    stored_t - stored_t-1 - h (charge efficiency - discharge / efficiency) = 0

A demand charge adds: segments above the peak <= rise.
"""

import numpy as np

from controller.model.arrays import Array, Index, Values
from controller.planning.loads import interior
from controller.planning.loads.stage import Job, Stage

_SOONER = 5e-5  # of the usual price, from first slot to last


class Builder:
    def __init__(self) -> None:
        self._b: list[Array] = []
        self._c: list[Array] = []
        self._u: list[Array] = []
        self._entries: list[tuple[Array, ...]] = []

    def rows(self, b: Values) -> Index:
        self._b.append(np.atleast_1d(b))
        return sum(map(len, self._b[:-1])) + np.arange(len(self._b[-1]))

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

    def whole(self) -> interior.Programme:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        kept = np.flatnonzero(values)
        kept = kept[columns[kept].argsort(kind="stable")]
        return interior.Programme(
            rows[kept], columns[kept], values[kept], *(np.concatenate(each) for each in (self._b, self._c, self._u))
        )


def site_programme(lp: Builder, stage: Stage, net_kw: Array) -> tuple[Index, Index]:
    """Add the grid and the battery. Gives the rows of the power balance, and the peak's rise if there is one."""
    balance = lp.rows(net_kw - stage.least_kw)
    segments = lp.variables(stage.width_kw, stage.hours[:, None] * stage.price, (balance[:, None], 1.0))
    _battery(lp, stage, balance)
    return balance, _peak(lp, stage, segments)


def need_kwh(stage: Stage, job: Job) -> float:
    """Finite even for a load that takes any amount, and then well beyond what fits."""
    return min(job.kwh, 2 * float(job.most_kw @ stage.hours) + 1)


def sooner_per_kwh(stage: Stage) -> Array:
    """Of equal times the earliest is taken, which leaves slack."""
    return _SOONER * float(np.abs(stage.price[:, 1]).mean()) * np.linspace(0, 1, len(stage.net_kw))


def _battery(lp: Builder, stage: Stage, balance: Index) -> None:
    (into, out_of), hours, (kinks_kwh, costs) = stage.efficiencies, stage.hours, stage.ending
    store = lp.rows(np.append(stage.stored_kwh, np.zeros(len(hours) - 1)))
    lp.variables(stage.most_in_kw, 0.0, (balance, -1.0), (store, -hours * into))
    lp.variables(stage.most_out_kw, hours * stage.wear / out_of, (balance, 1.0), (store, hours / out_of))
    lp.variables(np.full(len(hours) - 1, kinks_kwh[-1]), 0.0, (store[:-1], 1.0), (store[1:], -1.0))
    lp.variables(np.diff(kinks_kwh), np.diff(costs) / np.diff(kinks_kwh), (store[-1:], 1.0))


def _peak(lp: Builder, stage: Stage, segments: Index) -> Index:
    counted = np.flatnonzero((stage.above_peak * stage.width_kw).any(axis=1))
    if not stage.peak_price or not len(counted):
        return np.empty(0, dtype=np.intp)
    rows, most_kw = lp.rows(np.zeros(len(counted))), float((stage.above_peak * stage.width_kw).sum(axis=1).max())
    lp.enter(rows[:, None], segments[counted], 1.0 * stage.above_peak[counted])
    lp.variables(np.full(len(counted), most_kw), 0.0, (rows, 1.0))
    rise = lp.variables(most_kw, stage.peak_price)
    lp.enter(rows, rise, -1.0)
    return rise
