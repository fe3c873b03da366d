"""Local search on timetables: start a block elsewhere, move energy between slots, or let two loads change places.

Each step first prices a rise and a fall in every slot alone. The pairs that promise most are then priced exactly.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import permutations, product

import numpy as np

from controller.model.arrays import Array, Index, Mask
from controller.planning.loads.quick import QuickCost
from controller.planning.loads.stage import Job

_MOST_STEPS = 20
_PAIRS = 40
_MOST_EXCHANGES = 300
_DUST_KW = 1e-4
_LEAST_GAIN = 1e-5

_Costs = Callable[[Array], Array]  # timetables x slots, to a cost for each


def least_kw(job: Job) -> Array:
    """By slot, while it is on."""
    return job.most_kw * (job.load.min_kw / job.load.power_kw if job.load.kind == "variable" else 1.0)


def polished(quick: QuickCost, hours: Array, jobs: Sequence[Job], tables_kw: Mapping[int, Array]) -> dict[int, Array]:
    """`quick` must have every job that is not in `tables_kw` as a sink."""
    tables_kw = dict(tables_kw)

    def costs(job: Job, others_kw: Array, own_kw: Array) -> Array:
        return np.asarray(quick(others_kw + own_kw) - (job.load.value_per_kwh or 0.0) * own_kw @ hours)

    # A move between single slots could break a shortest time.
    free = [
        i
        for i in tables_kw
        if jobs[i].runs_kw is not None or not (jobs[i].load.min_on_minutes or jobs[i].load.min_off_minutes)
    ]
    settled: set[int] = set()
    for index in free * _MOST_STEPS:
        if index in settled:
            continue
        job, now_kw = jobs[index], tables_kw[index]
        priced = partial(costs, job, np.sum(list(tables_kw.values()), axis=0) - now_kw)
        tried_kw = np.vstack([now_kw, _moved(job, hours, now_kw, priced) if job.runs_kw is None else job.runs_kw])
        tried = priced(tried_kw)
        if tried.min() < tried[0] - _LEAST_GAIN:
            tables_kw[index], settled = tried_kw[tried.argmin()], set()
            continue
        settled.add(index)
        if len(settled) == len(free) and (better := _exchanged(quick, hours, jobs, tables_kw, free)):
            tables_kw, settled = tables_kw | better, set()
    return tables_kw


def _exchanged(
    quick: QuickCost, hours: Array, jobs: Sequence[Job], tables_kw: Mapping[int, Array], free: Sequence[int]
) -> dict[int, Array]:
    """The timetables of the two loads that gain most by changing places in some slots, if any do."""
    changes, total_kw = [], np.sum(list(tables_kw.values()), axis=0)
    for one, other in permutations(free, 2):
        if jobs[other].runs_kw is not None or (jobs[one].runs_kw is None and one > other):
            continue
        own_kw, other_kw = tables_kw[one], tables_kw[other]
        for slots, places in _places(jobs[one], own_kw, other_kw):
            if all((each[slots] == each[places]).all() for each in (hours, jobs[one].most_kw, jobs[other].most_kw)):
                order = np.arange(len(hours))
                order[slots], order[places] = places, slots
                changes.append({one: own_kw[order], other: other_kw[order]})
    changes = changes[:: len(changes) // _MOST_EXCHANGES + 1]
    tried = quick(
        np.array([total_kw, *(total_kw + sum(kw - tables_kw[i] for i, kw in each.items()) for each in changes)])
    )
    return changes[tried.argmin() - 1] if tried.min() < tried[0] - _LEAST_GAIN else {}


def _places(job: Job, own_kw: Array, other_kw: Array) -> Iterator[tuple[Index, Index]]:
    """Slots of this load, and as many that another load has, which it could have instead."""
    on, other_on = own_kw > _DUST_KW, other_kw > _DUST_KW
    if job.runs_kw is None:
        yield from product(np.flatnonzero(on & ~other_on)[:, None], np.flatnonzero(other_on & ~on)[:, None])
        return
    for run_kw in job.runs_kw:
        slots, places = np.flatnonzero(on & (run_kw == 0)), np.flatnonzero(~on & (run_kw > 0))
        # Only whole slots, or the block would not be the same after the exchange.
        if (
            other_on[places].any()
            and len(slots) == len(places)
            and np.ptp(np.r_[own_kw[on], run_kw[run_kw > 0]]) < _DUST_KW
        ):
            yield slots, places


def _moved(job: Job, hours: Array, now_kw: Array, priced: _Costs) -> Array:
    """Timetables that differ from this one by the best move, the best two, and so on."""
    low_kw, slots = least_kw(job), np.eye(len(hours))
    rises, falls = np.flatnonzero(now_kw < job.most_kw - _DUST_KW), np.flatnonzero(now_kw > _DUST_KW)
    steps_kw = np.r_[np.minimum(low_kw, job.most_kw - now_kw)[rises], -np.minimum(low_kw, now_kw)[falls]]
    stepped = np.r_[rises, falls]
    alone = priced(now_kw + np.vstack([0 * now_kw, slots[stepped] * steps_kw[:, None]]))
    per_kwh = (alone[1:] - alone[0]) / (steps_kw * hours[stepped])
    moves_kw = _pairs_kw(job, hours, now_kw, (rises, per_kwh[: len(rises)]), (falls, per_kwh[len(rises) :]))
    if job.load.value_per_kwh is not None:
        whole_kw = np.r_[np.maximum(low_kw - now_kw, steps_kw.min(initial=0.0))[rises], -now_kw[falls]]
        moves_kw = np.vstack([moves_kw, (slots[stepped] * whole_kw[:, None])[alone[1:] < alone[0]]])
    gains = alone[0] - priced(now_kw + moves_kw)
    tables_kw, touched = [now_kw], np.zeros(len(hours), dtype=bool)
    for move_kw in moves_kw[np.argsort(-gains)[: (gains > _LEAST_GAIN).sum()]]:
        if not touched[move_kw != 0].any() and (tables_kw[-1] + move_kw) @ hours <= job.kwh * (1 + _DUST_KW):
            touched |= move_kw != 0
            tables_kw.append(tables_kw[-1] + move_kw)
    return np.array(tables_kw)


def _pairs_kw(job: Job, hours: Array, now_kw: Array, rises: tuple[Index, Array], falls: tuple[Index, Array]) -> Array:
    """The most promising moves that leave both slots off or within the load's range: moves x slots."""
    (to, to_per_kwh), (of, of_per_kwh) = rises, falls
    now, low, most = now_kw * hours, least_kw(job) * hours, job.most_kw * hours
    # Amounts x slots that fall x slots that rise.
    kwh = np.array(np.broadcast_arrays(now[of, None], (now - low)[of, None], low[to], (most - now)[to]))

    def allowed(after: Array, slot: Index) -> Mask:
        return (np.abs(after) < _DUST_KW) | ((low[slot] - _DUST_KW < after) & (after < most[slot] + _DUST_KW))

    sound = (
        (kwh > _DUST_KW) & (of[:, None] != to) & allowed(now[of, None] - kwh, of[:, None]) & allowed(now[to] + kwh, to)
    )
    for later in range(1, len(kwh)):
        sound[later] &= (np.abs(kwh[:later] - kwh[later]) > _DUST_KW).all(axis=0)
    promise = np.where(sound, kwh * (to_per_kwh - of_per_kwh[:, None]), np.inf)
    best = promise.argsort(axis=None)[: min(_PAIRS, int(sound.sum()))]
    (_, fall, rise), slots = np.unravel_index(best, kwh.shape), np.eye(len(hours))
    return np.asarray(kwh.ravel()[best, None] * (slots[to[rise]] - slots[of[fall]]) / hours)
