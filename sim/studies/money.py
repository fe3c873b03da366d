"""The time value of money. Cash flows are yearly, with the first at year 0."""

import numpy as np

from controller.model.arrays import Array, Values


def capital_recovery(rate: float, years: Values) -> Array:
    """The yearly payment that repays 1 over `years`: i / (1 - (1 + i)^-n)."""
    span = np.asarray(years, dtype=float)
    return np.asarray(rate / (1 - (1 + rate) ** -span) if rate else 1 / span)


def present_value(rate: float, flows: Array) -> float:
    return float(flows @ (1 + rate) ** -np.arange(len(flows), dtype=float))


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
