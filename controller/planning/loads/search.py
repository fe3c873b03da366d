"""ARO decides when each block starts and each switch is on, beginning from the relaxed plan.

Genes lie in [-1, 1], and all zeros is the relaxed plan rounded. A block has a gene for each start and a switch
one for each slot; each adds to how much the relaxed plan liked that start or slot, and the best liked are taken.
"""

from collections.abc import Sequence

import numpy as np

from controller.model.arrays import Array, clip
from controller.planning import aro
from controller.planning.loads.programme import LoadsProgramme, Relaxed
from controller.planning.loads.stage import Job, Stage

_POPULATION, _ITERATIONS = 12, 2  # few, since the plan is made anew within the hour
_REACH = 0.7  # of a gene, where the relaxed plan's share of a slot counts from 0 to 1
_DEARNESS = 4.0  # how much a slot is disliked for costing the usual price more than the job's marginal value
_CLOSED = -1e6
_TIE_BREAK = 5e-7  # of the usual price


class _Choices:
    """One job's genes, and the timetables that they stand for."""

    def __init__(self, stage: Stage, job: Job, index: int, relaxed: Relaxed) -> None:
        self._job, self._hours = job, stage.hours
        dearness = (
            _DEARNESS
            * (relaxed.marginal_price - relaxed.marginal_value[index])
            / (np.abs(stage.price[:, 1]).mean() or stage.price_scale)
        )
        if job.runs_kw is not None:
            costs = job.runs_kw @ (stage.hours * dearness) / job.kwh
            self._liking = relaxed.shares[index] - (costs - costs.min())
            return
        self._open = np.flatnonzero(job.most_kw > 0)
        liking = (relaxed.allocation.powers_kw[index] / np.maximum(job.most_kw, 1e-9) - dearness)[self._open]
        # Slots go in stretches as long as the shortest on or off time.
        stretch_h = max(job.load.min_on_minutes, job.load.min_off_minutes) / 60
        self._stretch, begun_h = np.zeros(len(liking), dtype=np.intp), 0.0
        for slot, hours in enumerate(self._hours[self._open][:-1].tolist(), 1):
            ends = (begun_h := begun_h + hours) >= stretch_h - 1e-9
            self._stretch[slot], begun_h = self._stretch[slot - 1] + ends, begun_h * (not ends)
        self._liking = np.bincount(self._stretch, liking) / np.bincount(self._stretch)

    @property
    def size(self) -> int:
        return len(self._liking)

    def timetables_kw(self, genes: Array) -> Array:
        job, liking = self._job, self._liking + _REACH * genes
        if job.runs_kw is not None:
            return np.asarray(job.runs_kw[liking.argmax(axis=1)])
        liking, room_kwh = liking[:, self._stretch], (job.most_kw * self._hours)[self._open]
        if job.load.value_per_kwh is not None:
            room_kwh = room_kwh * (liking > 0.5)
        taken_kwh = _filled(liking, room_kwh + 0 * liking, job.kwh)
        if self.size < len(self._open) and job.load.value_per_kwh is None:
            taken_kwh = _filled(_with_remainder_joined(liking, taken_kwh, room_kwh), room_kwh + 0 * liking, job.kwh)
        timetables_kw = np.zeros((len(genes), len(self._hours)))
        timetables_kw[:, self._open] = taken_kwh / self._hours[self._open]
        return timetables_kw


def _filled(liking: Array, room_kwh: Array, kwh: float) -> Array:
    """The best liked slots in full, until the need is met."""
    order = np.argsort(-liking, axis=1, kind="stable")
    rooms = np.take_along_axis(room_kwh, order, axis=1)
    taken_kwh = np.empty_like(rooms)
    np.put_along_axis(taken_kwh, order, clip(kwh - (rooms.cumsum(axis=1) - rooms), 0.0, rooms), axis=1)
    return taken_kwh


def _with_remainder_joined(liking: Array, taken_kwh: Array, room_kwh: Array) -> Array:
    """A liking under which a stretch that is only partly needed gives way to the slots beside the rest."""
    short = np.where(taken_kwh < room_kwh - 1e-9, liking, _CLOSED).max(axis=1, keepdims=True)
    whole, slot = liking > short, np.arange(liking.shape[1])
    first, last = whole.argmax(axis=1)[:, None], (slot * whole).max(axis=1, keepdims=True)
    beside = np.where(slot > last, last - slot, -len(slot) - np.abs(first - slot) - len(slot) * (slot > first))
    return np.where(whole.any(axis=1, keepdims=True), np.where(whole, 1.0, beside), liking)


def timetables_kw(stage: Stage, jobs: Sequence[Job], plan: Relaxed, rng: "np.random.Generator") -> dict[int, Array]:
    """For each block and switch."""
    choices = {i: _Choices(stage, job, i, plan) for i, job in enumerate(jobs) if job.load.kind != "variable"}
    if not choices:
        return {}
    reach_kw = {i: jobs[i].most_kw if (runs_kw := jobs[i].runs_kw) is None else runs_kw.max(axis=0) for i in choices}
    cost_of = LoadsProgramme(stage, jobs, {i: (0 * kw, kw) for i, kw in reach_kw.items()}).costs_of(list(choices))
    known: dict[bytes, float] = {}  # many rabbits stand for the same timetables
    cuts = np.cumsum([each.size for each in choices.values()])

    def decoded(genes: Array) -> dict[int, Array]:
        return {
            i: each.timetables_kw(part)
            for (i, each), part in zip(choices.items(), np.hsplit(genes, cuts[:-1]), strict=True)
        }

    def costs(genes: Array) -> Array:
        candidates_kw = np.stack(list(decoded(genes).values()), axis=1)  # rabbits x jobs x slots
        for kw in candidates_kw:
            if kw.tobytes() not in known:
                known[kw.tobytes()] = cost_of(kw)
        # Of equal timetables, the one nearest to the relaxed plan.
        tie_break = _TIE_BREAK * stage.price_scale * np.abs(genes).mean(axis=1)
        return np.asarray([known[kw.tobytes()] for kw in candidates_kw] + tie_break)

    box = np.ones(cuts[-1])
    best = aro.minimise(
        costs, -box, box, population=_POPULATION, iterations=_ITERATIONS, seed=rng, start=0 * box[None]
    ).x
    return {i: kw[0] for i, kw in decoded(best[None]).items()}
