"""One exact backward step of dynamic programming on piecewise linear functions.

With V the cost-to-go by stored energy, and c a slot's cost by the energy it adds, the step is
V'(e) = min over x of c(x) + V(e + x).
"""

import numpy as np

from controller.model.arrays import Array
from controller.planning.problem import Curve

_SAME_KWH = 1e-9


def step_back(value: Curve, slot: Curve, tolerance: float) -> Curve:
    """V' on the same range as `value`. Kinks that matter less than `tolerance` are dropped."""
    if len(slot.x) == 1:
        return Curve(value.x, value.y + slot.y[0])
    widths, slot_widths = value.x[1:] - value.x[:-1], slot.x[1:] - slot.x[:-1]
    slopes, slot_slopes = (value.y[1:] - value.y[:-1]) / widths, (slot.y[1:] - slot.y[:-1]) / slot_widths
    if _convex(slot_slopes, slot_widths, tolerance) and _convex(slopes, widths, tolerance):
        # For two convex functions, the segments of both in order of slope.
        slopes, widths = np.concatenate([slopes, -slot_slopes]), np.concatenate([widths, slot_widths])
        order = slopes.argsort()
        x = np.concatenate([[value.x[0] - slot.x[-1]], widths[order]]).cumsum()
        y = np.concatenate([[value.y[0] + slot.y[-1]], (widths * slopes)[order]]).cumsum()
        kept = _spread_out(x, value.x[0], value.x[-1])
        return _simplified(Curve(kept, np.interp(kept, x, y)), tolerance)
    return _simplified(_lower_envelope(value, slopes, slot, slot_slopes, tolerance), tolerance)


def _convex(slopes: Array, widths: Array, tolerance: float) -> bool:
    bends = (slopes[1:] - slopes[:-1]) * np.minimum(widths[1:], widths[:-1])
    return len(bends) == 0 or bool(bends.min() > -1e-3 * tolerance)


def _spread_out(x: Array, low: float, high: float) -> Array:
    """Both ends, and those of the sorted `x` between them that stand apart from their neighbour."""
    x = np.concatenate([[low], x[(x > low) & (x < high - _SAME_KWH)], [high]])
    keep = np.concatenate([[True], x[1:] - x[:-1] >= _SAME_KWH])
    keep[-1] = True
    return x.compress(keep)


def _simplified(curve: Curve, tolerance: float) -> Curve:
    x, y = curve
    while len(x) > 2:
        chord = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        idle = np.abs(y[1:-1] - chord) <= tolerance
        if not idle.any():
            break
        # Never two neighbours at once: each may be idle only because the other is there.
        idle[1::2] &= ~idle[:-1:2]
        idle[2::2] &= ~idle[1:-1:2]
        idle[:-1:2] &= ~idle[1::2]
        keep = np.concatenate([[True], ~idle, [True]])
        x, y = x[keep], y[keep]
    return Curve(x, y)


def _lower_envelope(value: Curve, slopes: Array, slot: Curve, slot_slopes: Array, tolerance: float) -> Curve:
    """The best move ends either on a kink of the slot's cost, or on a local minimum of c + V."""
    low, high = value.x[0], value.x[-1]
    x = _spread_out(np.sort((value.x - slot.x[:, None]).ravel()), low, high)
    rising = np.concatenate([[-np.inf], slopes, [np.inf]]) + slot_slopes[:, None] >= 0
    segment, kink = np.nonzero(~rising[:, :-1] & rising[:, 1:])
    # Each option is defined on a range of e: first the moves to a kink, then those to a minimum.
    starts = np.concatenate([low - slot.x, value.x[kink] - slot.x[segment + 1]])[:, None] - 2 * _SAME_KWH
    stops = np.concatenate([high - slot.x, value.x[kink] - slot.x[segment]])[:, None] + 2 * _SAME_KWH
    at_zero = value.y[kink] + slot.y[segment] + slot_slopes[segment] * (value.x[kink] - slot.x[segment])
    for _ in range(8):
        options = np.vstack(
            [slot.y[:, None] + value(x + slot.x[:, None]), at_zero[:, None] - slot_slopes[segment, None] * x]
        )
        options[(x < starts) | (x > stops)] = np.inf
        y = options.min(axis=0)
        # Every option is straight between two points; where the best one changes, they cross.
        whole = np.isfinite(options[:, :-1] + options[:, 1:])
        left, right = np.where(whole, options[:, :-1], np.inf), np.where(whole, options[:, 1:], np.inf)
        first, last, column = left.argmin(axis=0), right.argmin(axis=0), np.arange(len(x) - 1)
        behind, ahead = left[last, column] - left[first, column], right[first, column] - right[last, column]
        crossing = np.flatnonzero((behind > tolerance) & (ahead > tolerance))
        share = behind[crossing] / (behind[crossing] + ahead[crossing])
        finer = _spread_out(np.sort(np.append(x, x[crossing] + share * (x[crossing + 1] - x[crossing]))), low, high)
        curve = Curve(x, y)
        if len(finer) == len(x):
            break
        x = finer
    return curve
