"""The time value of money. Cash flows are yearly, with the first at year 0."""

import numpy as np

from controller.model.arrays import Array, Values


def capital_recovery(rate: float, years: Values) -> Array:
    """The yearly payment that repays 1 over `years`: i / (1 - (1 + i)^-n)."""
    span = np.asarray(years, dtype=float)
    return np.asarray(rate / (1 - (1 + rate) ** -span) if rate else 1 / span)


def present_value(rate: float, flows: Array) -> float:
    return float(flows @ (1 + rate) ** -np.arange(len(flows), dtype=float))


def _renewed_years(until: Array, life_years: float, most: float) -> Array:
    """The integral from 0 to `until` of the renewals so far, n(t) = min(floor(t / life), most)."""
    count = np.minimum(np.floor(until / life_years), most)
    return np.asarray(count * until - life_years * count * (count + 1) / 2)


def renewals(years: int, life_years: float | None) -> tuple[Array, float]:
    """The sets of new cells paid for at each year's end from 0, and the share of the last new set's life left over.

    One that falls due between two year-ends is split between them, so that its worth never jumps with the life.
    """
    if life_years is None or life_years >= years:
        return np.zeros(years + 1), 0.0
    count = float(np.ceil(years / life_years)) - 1
    paid_so_far = np.diff(_renewed_years(np.arange(years + 2.0), life_years, count))
    return np.round(np.diff(paid_so_far, prepend=0.0), 9), count + 1 - years / life_years


def mean_wear(years: int, life_years: float | None) -> Array:
    """The share of the cells' life that is used, t / life - n(t), as a mean over each year. Year 0 has none."""
    if life_years is None:
        return np.zeros(years + 1)
    ends = np.arange(years + 1.0)
    return np.diff(ends**2 / (2 * life_years) - _renewed_years(ends, life_years, np.inf), prepend=0.0)


def internal_rate(flows: Array) -> float | None:
    """The highest rate at which the present value is 0; None if there is none above -99 %."""
    if not flows.any():
        return None
    roots = np.roots(flows[::-1] / np.abs(flows).max())
    factors = roots.real[(np.abs(roots.imag) < 1e-9) & (roots.real > 1e-6) & (roots.real < 100)]
    return float(1 / factors.min() - 1) if len(factors) else None


def payback_years(rate: float, flows: Array) -> float | None:
    """When the discounted sum turns positive for good, within that year by proportion; None if never."""
    sums = np.cumsum(flows * (1 + rate) ** -np.arange(len(flows), dtype=float))
    if sums[-1] < 0:
        return None
    if not (sums < 0).any():
        return 0.0
    last = int(np.flatnonzero(sums < 0)[-1])
    return float(last + sums[last] / (sums[last] - sums[last + 1]))
