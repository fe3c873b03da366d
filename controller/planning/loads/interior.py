"""A small linear programme, by Mehrotra's predictor-corrector interior-point method.

    minimise c x   subject to   A x = b,   0 <= x <= u

A solver library would add 15 to 25 MB to the running controller. These programmes have a few hundred rows, so
the normal equations (A D A') dy = r are solved as a dense matrix. The tests hold it to HiGHS.
"""

from typing import NamedTuple

import numpy as np

from controller.model.arrays import Array, Index

_MOST_ITERATIONS = 40
_GAP = 1e-7  # the mean of x z, in a programme whose bounds and prices are scaled to about 1
_TO_THE_EDGE = 0.995
_RIDGE = 1e-11


class Programme(NamedTuple):
    """A's entries are `values` at `rows` and `columns`, in order of column."""

    rows: Index
    columns: Index
    values: Array
    b: Array
    c: Array
    u: Array


class Solution(NamedTuple):
    x: Array
    y: Array  # what one more unit of each b would cost
    cost: float


def minimise(lp: Programme) -> Solution:
    m, n, rows, columns = len(lp.b), len(lp.c), lp.rows, lp.columns
    # Each variable is scaled to lie between 0 and 1, and the costs so that a usual one is 1.
    values, c = lp.values * lp.u[columns], lp.c * lp.u
    unit = float(np.median(np.abs(c[c != 0]))) if c.any() else 1.0
    c = c / unit
    first, second = _pairs(columns, n)
    cell, product = rows[first] * m + rows[second], values[first] * values[second]

    def times(x: Array) -> Array:
        return _sums(rows, values * x[columns], m)

    def transposed(y: Array) -> Array:
        return _sums(columns, values * y[rows], n)

    # z prices x >= 0, and w prices its room below 1, s.
    x, s, y = np.full(n, 0.5), np.full(n, 0.5), np.zeros(m)
    z, w = np.maximum(c, 0.0) + 1.0, np.maximum(-c, 0.0) + 1.0
    for _ in range(_MOST_ITERATIONS):
        gap, missing, d = (x @ z + s @ w) / (2 * n), lp.b - times(x), 1 / (z / x + w / s)
        if gap < _GAP and np.abs(missing).max() < 1e-5:
            break
        normal = _sums(cell, product * d[columns[first]], m * m).reshape(m, m)
        normal[np.diag_indices(m)] *= 1 + _RIDGE
        normal[np.diag_indices(m)] += _RIDGE**2
        slack = c - transposed(y) - z + w
        aim_z, aim_w = -x * z, -s * w
        for correcting in (False, True):
            pull = aim_z / x - aim_w / s - slack
            dy = np.asarray(np.linalg.solve(normal, missing - times(d * pull)), dtype=float)
            dx = d * (transposed(dy) + pull)
            dz, dw = (aim_z - z * dx) / x, (aim_w + w * dx) / s
            primal, dual = _longest(dx / x, -dx / s), _longest(dz / z, dw / w)
            if not correcting:
                hoped = ((x + primal * dx) @ (z + dual * dz) + (s - primal * dx) @ (w + dual * dw)) / (2 * n)
                centre = gap * (hoped / gap) ** 3
                aim_z, aim_w = aim_z + centre - dx * dz, aim_w + centre + dx * dw
        x, s, y, z, w = x + primal * dx, s - primal * dx, y + dual * dy, z + dual * dz, w + dual * dw
    return Solution(x * lp.u, y * unit, float(c @ x) * unit)


def _sums(groups: Index, values: Array, count: int) -> Array:
    return np.asarray(np.bincount(groups, values, count), dtype=float)


def _longest(*shares: Array) -> float:
    """The longest step, up to 1, that keeps positive each value that changes by these shares of itself."""
    return min(1.0, _TO_THE_EDGE / max(-min(float(share.min()) for share in shares), 1e-12))


def _pairs(columns: Index, count: int) -> tuple[Index, Index]:
    """Every two entries, and every one with itself, that share a column."""
    sizes = np.bincount(columns, minlength=count)
    starts, partners = np.cumsum(sizes) - sizes, sizes[columns]
    first = np.repeat(np.arange(len(columns)), partners)
    return first, starts[columns[first]] + np.arange(len(first)) - (np.cumsum(partners) - partners)[first]
