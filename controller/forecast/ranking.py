"""Values as normal scores, by their rank in a sample."""

from functools import cache
from statistics import NormalDist

import numpy as np

from controller.model.arrays import Array

_RANKS = (np.arange(200) + 0.5) / 200


@cache
def _normal_scores() -> Array:
    return np.array([NormalDist().inv_cdf(rank) for rank in _RANKS])


class Ranking:
    """Maps values to normal scores and back, by a sample. Tied values share their mean score."""

    def __init__(self, seen: Array, prior: Array) -> None:
        sample = np.sort(np.append(seen[~np.isnan(seen)], prior))
        self._quantiles = sample[(_RANKS * len(sample)).astype(np.intp)]
        self._values, tie = np.unique(self._quantiles, return_inverse=True)
        self._scores = np.bincount(tie, _normal_scores()) / np.bincount(tie)

    def score(self, values: Array) -> Array:
        return np.where(np.isnan(values), np.nan, np.interp(values, self._values, self._scores))

    def value(self, scores: Array) -> Array:
        return np.interp(scores, _normal_scores(), self._quantiles)
