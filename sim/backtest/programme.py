"""A linear programme with either-or choices, solved in ever tighter relaxations.

All that is not convex is said in one way: of two variables, at most one is above 0. Such a pair
costs a binary, so it gets one only after a solution has broken the rule.
"""

import copy
import time
from collections.abc import Iterator

import numpy as np

from controller.model.arrays import Array, Index
from controller.planning.linear_programme import LinearProgramme, Solution, SolverError, Sum

_ZERO = 1e-6
_RELATIVE_GAP = 1e-6
_MOST_BINARIES = 3000
_MOST_ROUNDS = 30
_BRANCHING_S = 20.0  # for all the rounds with binaries together


class Programme(LinearProgramme):
    def __init__(self, cost_unit: float) -> None:
        super().__init__(cost_unit)
        self.constant = 0.0  # added to the cost
        self._pairs = np.empty((2, 0), dtype=np.intp)

    def either(self, one: Index, other: Index) -> None:
        """At most one of each pair is above 0. Both need a finite `high`."""
        most_one, most_other = self.high[one], self.high[other]
        both = (most_one > _ZERO) & (most_other > _ZERO)
        self._pairs = np.hstack([self._pairs, [one[both], other[both]]])

    def solutions(self) -> Iterator[tuple[Array, float]]:
        """Ever tighter relaxations, until one keeps every rule or the effort allowed is spent.

        Each gives an x, which may break the rule of some pairs, and a bound: nothing that keeps every rule costs less.
        """
        binary = np.zeros(self._pairs.shape[1], dtype=bool)
        bound, deadline_s = -np.inf, np.inf
        for _ in range(_MOST_ROUNDS):
            try:
                found = self._solve(self._pairs[:, binary], deadline_s - time.monotonic())
            except SolverError:
                return
            bound = max(bound, self.constant + found.bound)
            yield found.x, bound
            broken = (found.x[self._pairs].min(axis=0) > _ZERO) & ~binary
            binary |= broken
            deadline_s = min(deadline_s, time.monotonic() + _BRANCHING_S)
            if not broken.any() or binary.sum() > _MOST_BINARIES or time.monotonic() >= deadline_s:
                return

    def _solve(self, pairs: Index, seconds: float) -> Solution:
        """With a binary z for each of these pairs: one <= high z, and other <= high (1 - z)."""
        whole, (one, other), count = copy.copy(self), pairs, pairs.shape[1]
        z = whole.variables(count, high=1.0)
        whole.require(count, Sum(one), Sum(z, -self.high[one]), high=0.0)
        whole.require(count, Sum(other), Sum(z, self.high[other]), high=self.high[other])
        whole.make_whole(z)
        return whole.solve({"mip_rel_gap": _RELATIVE_GAP, "time_limit": max(seconds, 0.1)})
