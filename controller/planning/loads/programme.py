"""Grid, battery and loads as one linear programme, in which a load may be partly on and a block may start in parts.

For each slot t of h hours, and for each job:

    least + sum of segments - charge + discharge - loads = net          (power balance)
    stored_t - stored_t-1 - h (charge efficiency - discharge / efficiency) = 0
    energy taken + energy not met = need

A demand charge adds: segments above the peak <= rise.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.model.arrays import Array, Index
from controller.planning.linear_programme import LinearProgramme, Options, Sum
from controller.planning.loads.stage import Job, Stage

_SOONER = 5e-5  # of the usual price, from first slot to last
_DUST = 1e-5
_OPTIONS: Options = {"presolve": "off"}  # a programme this small is solved before presolving has paid for itself

Bounds = Mapping[int, tuple[Array, Array]]  # by job: its least and most kW in each slot


class Allocation(NamedTuple):
    powers_kw: Array  # jobs x slots
    excess_kwh: float  # imported beyond a limit


class Relaxed(NamedTuple):
    allocation: Allocation
    shares: list[Array]  # by job: for a block, the share of each start
    marginal_value: Array  # by job: what one more kWh of it would cost
    marginal_price: Array  # by slot: what one more kWh of load would cost


class Placed(NamedTuple):
    """A job's power is the sum of its shapes, each times its share: a block's runs, or else the open slots."""

    shares: Index
    shapes_kw: Array  # shares x slots
    need: int  # its row


class LoadsProgramme(LinearProgramme):
    def __init__(self, stage: Stage, jobs: Sequence[Job], bounds_kw: Bounds) -> None:
        super().__init__(stage.price_scale)
        self._stage, self._jobs, (count, kinds) = stage, jobs, stage.price.shape
        cost = stage.hours[:, None] * stage.price
        self._segments = self.variables(cost.size, high=stage.width_kw.ravel(), cost=cost.ravel()).reshape(count, kinds)
        # Loads that are held on may come to more than all the segments, as when a late block overlaps the next.
        overflow = self.variables(count, cost=cost.max(axis=1) + stage.hours * stage.unmet_price)
        need_kw, bought = stage.net_kw - stage.least_kw, (Sum(self._segments.T), Sum(overflow))
        self._balance = self.require(count, *bought, low=need_kw, high=need_kw)
        self._add_battery()
        if stage.peak_price:
            rise = self.variables(1, cost=stage.peak_price)
            self.require(count, Sum(self._segments.T, 1.0 * stage.above_peak.T), Sum(rise, -1.0), high=0.0)
        self.placed = [self._add_job(job, bounds_kw.get(index)) for index, job in enumerate(jobs)]

    def relaxed(self) -> Relaxed:
        found = self.solve(_OPTIONS)
        values = np.array([job.load.value_per_kwh or 0.0 for job in self._jobs])
        return Relaxed(
            self.allocation(found.x),
            [found.x[job.shares] for job in self.placed],
            found.duals[[job.need for job in self.placed]] + values,
            found.duals[self._balance] / self._stage.hours,
        )

    def allocation(self, x: Array) -> Allocation:
        # What is off but for the solver's tolerance is off.
        powers_kw = np.array([np.where(x[job.shares] > _DUST, x[job.shares], 0) @ job.shapes_kw for job in self.placed])
        return Allocation(powers_kw, float(self._stage.hours @ x[self._segments] @ self._stage.beyond_limit))

    def costs_of(self, indices: Sequence[int]) -> Callable[[Array], float]:
        """The least cost, as a function of these bounded jobs' powers: jobs x slots."""
        placed = [self.placed[index] for index in indices]
        cost = self.costs_with(_OPTIONS, np.concatenate([job.shares for job in placed]))
        per_kw = [job.shapes_kw / job.shapes_kw.max(axis=1, keepdims=True) ** 2 for job in placed]
        return lambda powers_kw: cost(np.concatenate([each @ kw for each, kw in zip(per_kw, powers_kw, strict=True)]))

    def _add_battery(self) -> None:
        stage, hours, count = self._stage, self._stage.hours, len(self._balance)
        (into, out_of), (kinks_kwh, costs) = stage.efficiencies, stage.ending
        charge = self.variables(count, high=stage.most_in_kw)
        discharge = self.variables(count, high=stage.most_out_kw, cost=hours * stage.wear / out_of)
        self.add_to(self._balance, charge, -1.0)
        self.add_to(self._balance, discharge)
        stored = self.variables(count + 1, high=kinks_kwh[-1])
        self.low[stored[0]] = self.high[stored[0]] = stage.stored_kwh
        moves = Sum(charge, -hours * into), Sum(discharge, hours / out_of)
        self.require(count, Sum(stored[1:]), Sum(stored[:-1], -1.0), *moves, low=0.0, high=0.0)
        left = self.variables(len(costs) - 1, high=np.diff(kinks_kwh), cost=np.diff(costs) / np.diff(kinks_kwh))
        self.require(1, Sum(left), Sum(stored[-1:], -1.0), low=0.0, high=0.0)

    def _add_job(self, job: Job, bounds_kw: tuple[Array, Array] | None) -> Placed:
        stage, hours, value = self._stage, self._stage.hours, job.load.value_per_kwh
        least_kw, most_kw = bounds_kw or (0 * job.most_kw, job.most_kw)
        # Finite even for a load that takes any amount, and then well beyond what fits.
        kwh = min(job.kwh, 2 * float(most_kw @ hours) + 1)
        if job.runs_kw is None or bounds_kw:
            slots = np.flatnonzero(most_kw > 0)
            shapes_kw = np.diag(most_kw)[slots]
            shares, met_kwh = self.variables(len(slots), least_kw[slots] / most_kw[slots], 1.0), shapes_kw @ hours
        else:
            # A run meets all the need, also one that ends after the last slot. So the shares' sum is at most 1.
            shapes_kw, shares, met_kwh = job.runs_kw, self.variables(len(job.runs_kw)), np.array([kwh])
        # Of equal times the earliest is taken, which leaves slack.
        per_kwh = _SOONER * float(np.abs(stage.price[:, 1]).mean()) * np.linspace(0, 1, len(hours)) - (value or 0.0)
        self.cost[shares] = shapes_kw @ (hours * per_kwh)
        self.add_to(self._balance, shares[:, None], -shapes_kw)
        met_later = bounds_kw is not None and job.runs_kw is not None
        unmet = self.variables(1, cost=0.0 if value is not None or met_later else stage.unmet_price)
        return Placed(shares, shapes_kw, self.require(1, Sum(shares, met_kwh), Sum(unmet), low=kwh, high=kwh).item())
