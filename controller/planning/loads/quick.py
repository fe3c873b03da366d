"""The cost of many timetables at once, each with the battery at its best.

With convex costs the battery's problem falls apart by the marginal value w of a stored kWh. At that value a slot
would add x_t(w), and the energy up to which a kWh is worth more than w follows backwards:

    level_t(w) = clip(level_t+1(w) - x_t(w), 0, full)

Starting a slot empty, charging gains the area under both x_t and level_t+1, as functions of w. What is stored at the
start is worth the area under level_0 up to that energy. So the cost is that at rest, less those areas.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from controller.model.arrays import Array, clip
from controller.planning.loads.stage import Stage

_MOST_VALUES = 80


class QuickCost:
    """`sinks` are loads that take what costs less than their value: pairs of that value and their most kW by slot."""

    def __init__(self, stage: Stage, sinks: Sequence[tuple[float, Array]]) -> None:
        # Not feeding a sink is one more way of getting power, at its marginal value.
        price = np.column_stack([stage.price, *(np.full(len(kw), marginal_value) for marginal_value, kw in sinks)])
        width_kw = np.column_stack([stage.width_kw, *(kw for _, kw in sinks)])
        order = price.argsort(axis=1)
        self._price, self._width_kw = (np.take_along_axis(x, order, axis=1) for x in (price, width_kw))
        self._below_kw = self._width_kw.cumsum(axis=1) - self._width_kw
        self._stage, self._need_kw = stage, stage.net_kw + sum(kw for _, kw in sinks) - stage.least_kw
        (into, out_of), (kinks_kwh, costs) = stage.efficiencies, stage.ending
        at_end, real = -np.diff(costs) / np.diff(kinks_kwh), price[width_kw > 0]
        values = np.maximum(np.concatenate([[0.0], real / into, real * out_of - stage.wear, at_end]), 0.0)
        steps = stage.price_scale * np.unique((values / stage.price_scale).round(6))
        steps = steps[np.unique(np.linspace(0, len(steps) - 1, _MOST_VALUES).round().astype(np.intp))]
        marginal_values, self._spans = (steps[:-1] + steps[1:]) / 2, np.diff(steps)
        # Slots x values: the power to be had at less than what charging is worth, and than what discharging costs.
        self._for_charge_kw, self._for_discharge_kw = (
            ((price[:, None] < limit[:, None]) * width_kw[:, None]).sum(axis=2)[:, None].astype(np.float32)
            for limit in (marginal_values * into, (marginal_values + stage.wear) / out_of)
        )
        self._most_in_kw, self._most_out_kw, self._kwh_in, self._kwh_out = (
            by_slot[:, None, None].astype(np.float32)
            for by_slot in (stage.most_in_kw, stage.most_out_kw, stage.hours * into, stage.hours / out_of)
        )
        self._last_level = (at_end > marginal_values[:, None]) @ np.diff(kinks_kwh)

    def __call__(self, loads_kw: Array) -> Array:
        """Timetables x slots. The costs share an unknown constant."""
        stage, need_kw = self._stage, (loads_kw + self._need_kw).T[:, :, None]  # slots x timetables x 1
        taken_kw = clip(need_kw - self._below_kw[:, None], 0.0, self._width_kw[:, None])
        at_rest = np.einsum("tks,ts,t->k", taken_kw, self._price, stage.hours)
        # Slots x timetables x marginal values, in single precision for speed.
        need_kw = need_kw.astype(np.float32)
        added = _within(self._for_charge_kw - need_kw, self._most_in_kw, self._kwh_in)
        fall = _within(need_kw - self._for_discharge_kw, self._most_out_kw, self._kwh_out)
        fall -= added
        level, full = np.empty((len(fall) + 1, *fall.shape[1:]), np.float32), np.float32(stage.ending.x[-1])
        level[-1] = self._last_level
        for slot in range(len(fall) - 1, -1, -1):
            np.minimum(np.maximum(level[slot + 1] + fall[slot], 0), full, out=level[slot])
        area = np.minimum(added, level[1:], out=added).sum(axis=0, dtype=np.float64)
        return np.asarray(at_rest - (area + np.minimum(level[0], stage.stored_kwh)) @ self._spans)


def _within(power_kw: Array, most_kw: NDArray[np.float32], kwh_per_kw: NDArray[np.float32]) -> Array:
    """The energy of a power held between 0 and its most. Works in place."""
    np.minimum(np.maximum(power_kw, 0, out=power_kw), most_kw, out=power_kw)
    power_kw *= kwh_per_kw
    return power_kw
