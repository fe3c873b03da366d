"""One ridge regression for each lead time, pulled towards a prior while the data is thin."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.model.arrays import Array, Values

LEADS_H = np.array([1, 2, 3, 4, 6, 9, 12, 16, 20, 24, 32, 48])
_KNOTS_H = np.append(0, LEADS_H)
_SHORT_LEAD_H = 4
# The prior counts as this many hours of data: more at long leads, where errors overlap and say less.
_PRIOR_HOURS = 40.0 + 24.0 * LEADS_H


@dataclass(frozen=True, eq=False)
class LeadModel:
    weights: Array  # leads x features; the first feature is the latest value
    variance: Array
    persistence_per_h: Array  # of the error, from one lead to the next

    def fitted(self, features: Sequence[Values], targets: Array, importance: Array | None = None) -> "LeadModel":
        """This prior, updated by `targets` (leads x cases) and features that broadcast to them, but for NaNs.

        `importance`, shaped like the targets, is how much each case counts, by default 1.
        """
        weights, errors, cases = np.empty_like(self.weights), np.zeros(targets.shape), np.zeros(len(LEADS_H))
        # A lead at a time, so that memory hardly grows with the history.
        for lead, target in enumerate(targets):
            x = stack(*(np.broadcast_to(feature, targets.shape)[lead] for feature in features))
            valid = ~np.isnan(x.sum(axis=1) + target)
            scale = np.ones(np.count_nonzero(valid)) if importance is None else np.sqrt(importance[lead, valid])
            x, y, ridge = x[valid] * scale[:, None], target[valid] * scale, _PRIOR_HOURS[lead] * self.variance[lead]
            weights[lead] = np.linalg.solve(
                x.T @ x + ridge * np.eye(len(features)), x.T @ y + ridge * self.weights[lead]
            )
            errors[lead, valid], cases[lead] = y - x @ weights[lead], scale @ scale
        variance = ((errors**2).sum(axis=1) + _PRIOR_HOURS * self.variance) / (cases + _PRIOR_HOURS)
        power = np.sqrt((errors[1:] ** 2).sum(axis=1) * (errors[:-1] ** 2).sum(axis=1))
        seen = np.clip((errors[1:] * errors[:-1]).sum(axis=1) / (power + 1e-12), 0.01, 1) ** (1 / np.diff(LEADS_H))
        trust = cases / (cases + _PRIOR_HOURS)
        persistence = trust * np.append(seen[0], seen) + (1 - trust) * self.persistence_per_h
        return LeadModel(weights, variance, persistence)

    @cached_property
    def _table(self) -> Array:
        """Weights, variance and persistence side by side, from a lead of 0: the latest value, exactly."""
        at_zero = np.append(np.eye(1, self.weights.shape[1])[0], [0.0, self.persistence_per_h[0]])
        return np.vstack([at_zero, np.column_stack([self.weights, self.variance, self.persistence_per_h])])

    def predict(self, leads_h: Array, features: Array) -> tuple[Array, Array, Array]:
        """Mean, variance and hourly persistence of the error, for `features` (slots x features)."""
        table = self._table
        position = np.interp(leads_h, _KNOTS_H, np.arange(len(_KNOTS_H)))
        below = np.minimum(position.astype(np.intp), len(_KNOTS_H) - 2)
        rows = table[below] + (table[below + 1] - table[below]) * (position - below)[:, None]
        return (rows[:, :-2] * features).sum(axis=1), rows[:, -2], rows[:, -1]


def ahead(values: Array, shift_h: int = 0) -> Array:
    """For each lead and each hour, the value so much later: leads x hours, NaN past either end."""
    index = np.arange(len(values)) + LEADS_H[:, None] + shift_h
    return np.where((index >= 0) & (index < len(values)), values.take(index, mode="clip"), np.nan)


def as_told(latest: Array, day_ahead: Array | None, shift_h: int = 0) -> Array:
    """As `ahead`, but of a forecast as it stood at each lead, between its last revision and that of a day before.

    The variance of what is still to be revised grows in proportion to the lead. Where the earlier revision was not
    kept, the last one speaks only for the short leads.
    """
    told = ahead(latest, shift_h)
    if day_ahead is None:
        return told
    unrevised = np.sqrt(np.minimum((LEADS_H[:, None] - 1) / 23, 1.0))
    earlier = ahead(day_ahead, shift_h)
    earlier = np.where(np.isnan(earlier) & (LEADS_H[:, None] <= _SHORT_LEAD_H), told, earlier)
    return np.asarray(told + unrevised * (earlier - told))


def trailing_mean(values: Array, count: int, weights: Values = 1.0) -> Array:
    """The weighted mean of the known values among each one and those before it; 0 where none is known."""
    known, window = np.where(np.isnan(values), 0.0, weights), np.ones(count)
    total, weight = (np.convolve(x, window)[: len(values)] for x in (np.nan_to_num(values) * known, known))
    return np.asarray(total / np.where(weight > 0, weight, 1.0))


def stack(*features: Array | float) -> Array:
    """Broadcast features against each other and lay them along a last axis."""
    stacked = np.empty((*np.broadcast_shapes(*map(np.shape, features)), len(features)))
    for index, feature in enumerate(features):
        stacked[..., index] = feature
    return stacked
