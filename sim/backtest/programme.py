"""A sparse linear programme, built a block at a time and solved by HiGHS. It knows nothing of energy.

All that is not convex is said in one way: of two variables, at most one is above 0. Such a pair
costs a binary, so it gets one only after a solution has broken the rule.
"""

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from controller.model.arrays import Array, Index, Values

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_ZERO = 1e-6
_RELATIVE_GAP = 1e-6
_MOST_BINARIES = 3000
_MOST_ROUNDS = 30
_BRANCHING_S = 20.0  # for all the rounds with binaries together


class Sum(NamedTuple):
    """Adds weights[k] x[variables[k]] to row rows[k] of a block; by default, to row k."""

    variables: Index
    weights: Values = 1.0
    rows: Index | None = None


class Solution(NamedTuple):
    x: Array  # may break the rule of some pairs
    bound: float  # nothing that keeps every rule costs less


class Programme:
    """Minimise cost . x + constant, with low <= x <= high and each row of A x within its limits."""

    def __init__(self) -> None:
        self.low, self.high, self.cost, self.constant = np.empty(0), np.empty(0), np.empty(0), 0.0
        self._entries: list[tuple[Index, Index, Array]] = []  # rows, columns and weights of A
        self._limits = np.empty((2, 0))
        self._pairs = np.empty((2, 0), dtype=np.intp)

    def variables(self, count: int, low: Values = 0.0, high: Values = np.inf, cost: Values = 0.0) -> Index:
        first, zeros = len(self.cost), np.zeros(count)
        self.low, self.high = np.append(self.low, low + zeros), np.append(self.high, high + zeros)
        self.cost = np.append(self.cost, cost + zeros)
        return first + np.arange(count)

    def require(self, count: int, *sums: Sum, low: Values = -np.inf, high: Values = np.inf) -> None:
        """`count` rows, each the total of the sums."""
        first, zeros = self._limits.shape[1], np.zeros(count)
        for variables, weights, rows in sums:
            own = np.arange(len(variables)) if rows is None else rows
            self._entries.append((first + own, variables, weights + np.zeros(len(variables))))
        self._limits = np.hstack([self._limits, [low + zeros, high + zeros]])

    def either(self, one: Index, other: Index) -> None:
        """At most one of each pair is above 0. Both need a finite `high`."""
        most_one, most_other = self.high[one], self.high[other]
        both = (most_one > _ZERO) & (most_other > _ZERO)
        self._pairs = np.hstack([self._pairs, [one[both], other[both]]])

    def solutions(self) -> Iterator[Solution]:
        """Ever tighter relaxations, until one keeps every rule or the effort allowed is spent."""
        binary = np.zeros(self._pairs.shape[1], dtype=bool)
        bound, deadline_s = -np.inf, np.inf
        for _ in range(_MOST_ROUNDS):
            found = self._solve(self._pairs[:, binary], deadline_s - time.monotonic())
            if found.x is None:
                return
            bound = max(bound, self.constant + (found.mip_dual_bound if binary.any() else found.fun))
            yield Solution(found.x, bound)
            broken = (found.x[self._pairs].min(axis=0) > _ZERO) & ~binary
            binary |= broken
            deadline_s = min(deadline_s, time.monotonic() + _BRANCHING_S)
            if not broken.any() or binary.sum() > _MOST_BINARIES or time.monotonic() >= deadline_s:
                return

    def _solve(self, pairs: Index, seconds: float) -> "OptimizeResult":
        """With a binary z for each of these pairs: one <= high z, and other <= high (1 - z)."""
        from scipy import optimize, sparse

        whole, (one, other), count = Programme(), pairs, pairs.shape[1]
        whole.variables(len(self.cost), self.low, self.high, self.cost)
        whole._entries, whole._limits = list(self._entries), self._limits
        z = whole.variables(count, high=1.0)
        whole.require(count, Sum(one), Sum(z, -self.high[one]), high=0.0)
        whole.require(count, Sum(other), Sum(z, self.high[other]), high=self.high[other])
        rows, columns, weights = (np.concatenate(part) for part in zip(*whole._entries, strict=True))
        places = rows.astype(np.int32), columns.astype(np.int32)  # HiGHS takes no wider index
        matrix = sparse.csc_array((weights, places), shape=(whole._limits.shape[1], len(whole.cost)))
        return optimize.milp(
            whole.cost,
            constraints=optimize.LinearConstraint(matrix, *whole._limits),
            integrality=(np.arange(len(whole.cost)) >= len(self.cost)).astype(np.intp),
            bounds=optimize.Bounds(whole.low, whole.high),
            options={"mip_rel_gap": _RELATIVE_GAP, "time_limit": max(seconds, 0.1)},
        )
