"""A sparse linear programme, built a block at a time and solved by HiGHS. It knows nothing of energy.

minimise  cost . x   subject to   low <= x <= high,   each row of A x within its limits,   some of x whole
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from controller.model.arrays import Array, Index, Values

if TYPE_CHECKING:
    import highspy

Options = Mapping[str, bool | int | float | str]  # by HiGHS's names


class SolverError(RuntimeError):
    """HiGHS found no solution."""


class Sum(NamedTuple):
    """Adds weights[k] x[variables[k]] to row rows[k] of a block; by default, to row k. The three broadcast."""

    variables: Index
    weights: Values = 1.0
    rows: Index | None = None


class Solution(NamedTuple):
    x: Array
    duals: Array  # by row: what one more unit of its limit would cost. Only where no variable is whole
    cost: float
    bound: float  # nothing costs less. It is below the cost where a search for whole values was cut short


class LinearProgramme:
    """Adding to a shallow copy leaves the original as it was."""

    def __init__(self, cost_unit: float) -> None:
        """HiGHS's tolerances are absolute, so it is given the costs in units of `cost_unit`, a usual one."""
        self.low, self.high, self.cost, self._cost_unit = np.empty(0), np.empty(0), np.empty(0), cost_unit
        self.whole = np.empty(0, dtype=np.intp)
        self._entries: tuple[list[Array], ...] = ()  # rows, columns and weights of A
        self._limits = np.empty((2, 0))

    def variables(self, count: int, low: Values = 0.0, high: Values = np.inf, cost: Values = 0.0) -> Index:
        first, zeros = len(self.cost), np.zeros(count)
        self.low, self.high = np.append(self.low, low + zeros), np.append(self.high, high + zeros)
        self.cost = np.append(self.cost, cost + zeros)
        return first + np.arange(count)

    def make_whole(self, variables: Index) -> None:
        self.whole = np.append(self.whole, variables)

    def require(self, count: int, *sums: Sum, low: Values = -np.inf, high: Values = np.inf) -> Index:
        """`count` rows, each the total of the sums."""
        block, zeros = self._limits.shape[1] + np.arange(count), np.zeros(count)
        self._limits = np.hstack([self._limits, [low + zeros, high + zeros]])
        for variables, weights, rows in sums:
            self.add_to(block if rows is None else block[rows], variables, weights)
        return block

    def add_to(self, rows: Index, variables: Index, weights: Values = 1.0) -> None:
        """More terms for rows that exist. The three broadcast."""
        self._entries += ([part.ravel() for part in np.broadcast_arrays(rows, variables, weights)],)

    def solve(self, options: Options, gap: float | None = None) -> Solution:
        """The optimum, or the best whole values found, as a rule within `gap` of it. Raises `SolverError`."""
        return self._solution(self._solver(options, gap))

    def costs_with(self, options: Options, variables: Index) -> Callable[[Array], float]:
        """The least cost, as a function of values at which these variables are held. Each call starts from the last."""
        solver, columns = self._solver(options, None), variables.astype(np.int32)

        def cost(values: Array) -> float:
            solver.changeColsBounds(len(columns), columns, values, values)
            return self._solution(solver).cost

        return cost

    def _solver(self, options: Options, gap: float | None) -> "highspy.Highs":
        import highspy  # only here, as a site without flexible loads is spared its memory

        solver, unit, count = highspy.Highs(), self._cost_unit, len(self.cost)
        within: Options = {} if gap is None else {"mip_abs_gap": gap / unit, "mip_rel_gap": 0.0}
        for name, value in {"output_flag": False, "threads": 1, **within, **options}.items():
            solver.setOptionValue(name, value)
        starts, rows, weights = self._by_column()
        kinds = np.zeros(count, dtype=np.int32)
        kinds[self.whole] = int(highspy.HighsVarType.kInteger)
        sizes = count, self._limits.shape[1], len(weights)
        form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
        bounds = self.low, self.high, self._limits[0], self._limits[1]
        solver.passModel(*sizes, *form, self.cost / unit, *bounds, starts, rows, weights, kinds)
        return solver

    def _solution(self, solver: "highspy.Highs") -> Solution:
        solver.run()
        if solver.getModelStatus().name == "kUnknown":
            # Without presolving, the simplex method can stall short of its tolerance where costs span many decades.
            solver.clearSolver()
            solver.setOptionValue("presolve", "on")
            solver.run()
        found, info, status, unit = solver.getSolution(), solver.getInfo(), solver.getModelStatus(), self._cost_unit
        if not (status.name == "kOptimal" or (len(self.whole) and found.value_valid)):
            raise SolverError(f"HiGHS could not solve a linear programme: {solver.modelStatusToString(status)}")
        cost = unit * info.objective_function_value
        bound = unit * info.mip_dual_bound if len(self.whole) else cost
        return Solution(np.array(found.col_value), unit * np.array(found.row_dual), cost, bound)

    def _by_column(self) -> tuple[Index, Index, Array]:
        """A in compressed sparse columns: where each column starts, and each entry's row and weight."""
        rows, columns, weights = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        height, kept = self._limits.shape[1], weights != 0
        places, place_of = np.unique((columns * height + rows)[kept], return_inverse=True)
        starts = places.searchsorted(height * np.arange(len(self.cost)))
        return starts, places % height, np.asarray(np.bincount(place_of, weights[kept]), dtype=float)
