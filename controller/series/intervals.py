"""From values at instants to a series of intervals: steps, counters and gaps."""

import numpy as np

from controller.model.arrays import Array, Mask
from controller.model.calendar import DAY_S, HOUR_S
from controller.series.series import Series

# So many equal steps in a row are another resolution, not a run of missing rows.
_RUN = 6


def usual_step_s(times_s: Array) -> float | None:
    """The step of rising times, or None if they are irregular."""
    steps = np.round(np.diff(times_s), 3)
    if len(steps) == 0:
        return None
    values, counts = np.unique(steps, return_counts=True)
    usual = float(values[counts.argmax()])
    # Other steps of a regular series are gaps, or a finer resolution, or days when clocks change.
    in_step = (steps % usual == 0) | (usual % steps == 0) | ((usual >= DAY_S) & (np.abs(steps - usual) == HOUR_S))
    return usual if counts.max() > len(steps) / 4 and in_step.mean() > 0.9 else None


def without_jitter(times_s: Array) -> Array:
    """Stamps a few seconds off a round step, as a logger writes them, moved onto it."""
    typical_s = 60 * round(float(np.median(np.diff(times_s))) / 60) if len(times_s) > 2 else 0
    if typical_s and (HOUR_S % typical_s == 0):
        snapped = np.round(times_s / typical_s) * typical_s
        if np.abs(snapped - times_s).max() <= min(0.05 * typical_s, 90) and (np.diff(snapped) > 0).all():
            return np.asarray(snapped)
    return times_s


def lengths_s(times_s: Array, step_s: float | None, stated_s: Array | None, on_wall_clock: bool = True) -> Array:
    """How long each row lasts from its start. An irregular state holds until the next one."""
    apart_s = np.diff(times_s)
    if stated_s is not None and (usual_s := float(np.median(stated_s))) > 0:
        # Around a clock change, ends on the wall clock are an hour out.
        out = on_wall_clock & ((stated_s == usual_s + HOUR_S) | (stated_s == usual_s + 23 * HOUR_S))
        out &= stated_s != np.append(apart_s, np.inf)
        stated_s = np.where(out | (stated_s <= 0), usual_s, stated_s)
        return np.asarray(np.minimum(stated_s, np.append(apart_s, np.inf)))
    if step_s is None:
        return np.append(apart_s, np.median(apart_s))
    run = np.cumsum(np.diff(np.round(apart_s, 3), prepend=-1) != 0)
    own = (
        (np.bincount(run)[run] >= _RUN)
        | (apart_s <= step_s + 1e-3)
        | ((step_s >= 24 * HOUR_S) & (apart_s < 1.2 * step_s))
    )
    latest = np.maximum.accumulate(np.where(own, np.arange(len(apart_s)), -1))
    steps_s = np.where(latest >= 0, apart_s[latest], step_s)
    return np.append(np.minimum(steps_s, apart_s), steps_s[-1:] if len(steps_s) else step_s)


def with_holes(starts_s: Array, seconds: Array, values: Array) -> Series:
    """Time that no row covers becomes unknown."""
    ends_s = starts_s + seconds
    holes = np.flatnonzero(starts_s[1:] - ends_s[:-1] > 1e-3)
    return Series(
        np.append(np.insert(starts_s, holes + 1, ends_s[holes]), ends_s[-1]), np.insert(values, holes + 1, np.nan)
    )


def looks_like_counter(values: Array) -> bool:
    """A meter reading hardly ever falls, while energy for each interval falls as often as it rises."""
    known = values[~np.isnan(values)]
    change = np.diff(known)
    rises, falls = np.count_nonzero(change > 0), np.count_nonzero(change < 0)
    if falls == 0 and rises and known[0] > 20 * change.max():
        return True
    return bool(rises >= 12 and rises >= 6 * falls)


def counted_kwh(times_s: Array, readings: Array) -> tuple[Array, Array, int]:
    """The times kept, the energy between them, and how often the counter started again."""
    known = ~np.isnan(readings)
    times_s, readings = times_s[known], readings[known]
    # A reading that leaves the line of its neighbours, such as a momentary 0, is a glitch.
    before, now, after = readings[:-2], readings[1:-1], readings[2:]
    glitch = np.zeros(len(readings), dtype=bool)
    glitch[1:-1] = (before <= after) & ((now < before) | (now > after))
    times_s, readings = times_s[~glitch], readings[~glitch]
    energy = np.diff(readings)
    reset = readings[1:] < 0.9 * readings[:-1]
    # After a restart from 0 the reading is the energy since; after a longer fault it is unknown.
    typical = 50 * float(np.median(energy[energy > 0])) if (energy > 0).any() else np.inf
    since = np.where(readings[1:] <= typical, readings[1:], np.nan)
    comes_back = (readings[:-1] == 0) & (energy > typical) & (np.cumsum(reset) > 0)
    return times_s, np.where(reset, since, np.where(comes_back, np.nan, np.maximum(energy, 0.0))), int(reset.sum())


def gap_runs(series: Series) -> list[tuple[int, int]]:
    """The first interval of each unknown stretch, and the one after its last."""
    change = np.diff(np.isnan(series.values).astype(np.int8), prepend=0, append=0)
    return list(zip(np.flatnonzero(change > 0).tolist(), np.flatnonzero(change < 0).tolist(), strict=True))


def filled(series: Series, fill: Mask) -> Series:
    """With the intervals in `fill` interpolated between the known ones."""
    middles_s, known = (series.edges_s[:-1] + series.edges_s[1:]) / 2, ~np.isnan(series.values)
    return Series(
        series.edges_s, np.where(fill, np.interp(middles_s, middles_s[known], series.values[known]), series.values)
    )


def holes_in_steps(series: Series, step_s: float, holes: Mask) -> Series:
    """With each of these holes cut into steps, like the rows that are missing."""
    spans = zip(series.edges_s[:-1][holes], series.edges_s[1:][holes], strict=True)
    cuts = [
        np.arange(start_s + step_s, end_s - 1e-3, step_s) for start_s, end_s in spans if end_s - start_s < 1e4 * step_s
    ]
    edges_s = np.sort(np.concatenate([series.edges_s, *cuts]))
    return Series(edges_s, series.at(edges_s[:-1]))
