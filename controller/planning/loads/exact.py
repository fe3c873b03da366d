"""A certain plan's timetables, as a mixed-integer programme that HiGHS solves.

It is the relaxed programme, with whole choices in the planned slots. A block takes one of its starts. For other loads:

    least (on_t - part_t) <= power_t <= most on_t,    sum of part_t <= 1
    on_t - on_t-1 <= on_s,    on_t-1 - on_t <= 1 - on_s          for each s within the shortest on, or off, time of t

`part` marks the one slot in which the last of a need may take less than the least power. The controller's own plans
are never certain, so `windkeep run` does not load this.
"""

import math
from collections.abc import Sequence

import highspy
import numpy as np

from controller.model.arrays import Array, Index
from controller.planning.loads.programme import Builder, need_kwh, site_programme, sooner_per_kwh
from controller.planning.loads.stage import Job, Stage

_ROUNDING = 1e-6
_MOST_GAPS = 500  # a search that is cut short further than this from its bound may have missed a need
# A programme this small is solved before presolving and most heuristics have paid for themselves.
# A limit on nodes, unlike one on time, gives the same plan on every machine.
_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_max_nodes": 100,
    "mip_rel_gap": 0.0,
}


class _Programme:
    def __init__(self, stage: Stage, planned: int) -> None:
        self._stage, self._planned, self.lp = stage, planned, Builder()
        self._balance = site_programme(self.lp, stage, stage.net_kw)[0]
        self._whole, self._ceilings = [np.empty(0, dtype=np.intp)], [np.empty(0, dtype=np.intp)]

    def add(self, job: Job) -> tuple[Index, Array]:
        """The job's variables, and the power by slot of each."""
        lp, stage, hours = self.lp, self._stage, self._stage.hours
        kwh = need_kwh(stage, job)
        need = lp.rows(kwh)
        lp.variables(kwh, stage.unmet_price * (job.load.value_per_kwh is None), (need, 1.0))
        slots = np.flatnonzero(job.most_kw > 0)
        shapes_kw = np.diag(job.most_kw)[slots] if job.runs_kw is None else job.runs_kw
        per_kwh = sooner_per_kwh(stage) - (job.load.value_per_kwh or 0.0)
        met_kwh = shapes_kw @ hours if job.runs_kw is None else kwh
        shares = lp.variables(np.ones(len(shapes_kw)), shapes_kw @ (hours * per_kwh), (need, met_kwh))
        lp.enter(self._balance, shares[:, None], -shapes_kw)
        shown = shapes_kw[:, : self._planned].any(axis=1)
        if job.runs_kw is not None:
            self._whole.append(shares[shown])
        elif shown.any() and job.least_share:
            self._switched(job, shares[shown], slots[shown])
        return shares, shapes_kw

    def _switched(self, job: Job, shares: Index, slots: Index) -> None:
        lp, least, ones = self.lp, job.least_share, np.ones(len(slots))
        on, fits = shares, _fits_whole_slots(job, (job.most_kw * self._stage.hours)[slots])
        if least < 1 or not fits:
            most, fewest = self._at_most(0 * ones), self._at_most(0 * ones)
            lp.enter(most, shares, 1.0)
            lp.enter(fewest, shares, -1.0)
            on = lp.variables(ones, 0.0, (most, -1.0), (fewest, least))
            if not fits:
                self._whole.append(lp.variables(ones, 0.0, (fewest, -least), (self._at_most(np.ones(1)), 1.0)))
        self._whole.append(on)
        starts_s = self._stage.edges_s[slots]
        since_s = starts_s - starts_s[:, None]  # switchings x slots
        for sign, minutes in ((1.0, job.load.min_on_minutes), (-1.0, job.load.min_off_minutes)):
            switching, later = np.nonzero((since_s > 0) & (since_s < 60 * minutes - _ROUNDING))
            rows = self._at_most(np.full(len(later), float(sign < 0)))
            lp.enter(rows, on[switching], sign)
            lp.enter(rows, on[switching - 1], -sign * (switching > 0))
            lp.enter(rows, on[later], -sign)

    def _at_most(self, b: Array) -> Index:
        self._ceilings.append(self.lp.rows(b))
        return self._ceilings[-1]

    def solve(self, gap: float) -> Array | None:
        rows, columns, values, b, c, u = self.lp.whole()
        least, kinds, solver = b.copy(), np.zeros(len(u), dtype=np.int32), highspy.Highs()
        least[np.concatenate(self._ceilings)] = -np.inf
        kinds[np.concatenate(self._whole)] = int(highspy.HighsVarType.kInteger)
        for name, value in (_OPTIONS | {"mip_abs_gap": gap}).items():
            solver.setOptionValue(name, value)
        matrix = columns.searchsorted(np.arange(len(u))).astype(np.int32), rows.astype(np.int32), values
        form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
        solver.passModel(len(u), len(b), len(values), *form, c, 0 * u, u, least, b, *matrix, kinds)
        solver.run()
        found, info = solver.getSolution(), solver.getInfo()
        near = info.objective_function_value - info.mip_dual_bound <= _MOST_GAPS * gap + _ROUNDING
        solved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return np.array(found.col_value) if found.value_valid and (solved or near) else None


def _fits_whole_slots(job: Job, slots_kwh: Array) -> bool:
    """Whether some number of slots, each between the load's least and most power, comes to the need."""
    if job.kwh >= slots_kwh.sum():
        return True
    count = math.ceil(job.kwh / slots_kwh[0] - _ROUNDING)
    return bool(np.ptp(slots_kwh) < _ROUNDING and count * job.least_share * slots_kwh[0] <= job.kwh + _ROUNDING)


def powers_kw(stage: Stage, jobs: Sequence[Job], planned: int, gap: float) -> Array | None:
    """Jobs x slots, as a rule within `gap` of the best cost. None if the search ends with nothing near it."""
    programme = _Programme(stage, planned)
    placed = [programme.add(job) for job in jobs]
    x = programme.solve(gap)
    return None if x is None else np.array([x[shares] @ shapes_kw for shares, shapes_kw in placed])
