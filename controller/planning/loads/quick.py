"""The cost of many timetables at once, each with the battery at its best.

With convex costs the battery's problem falls apart by the worth w of a stored kWh. At that worth a slot would add
x_t(w), and the energy up to which a kWh is worth more than w follows backwards:

    level_t(w) = clip(level_t+1(w) - x_t(w), 0, full)

Starting a slot empty, charging gains the area under both x_t and level_t+1, as functions of w. What is stored at the
start is worth the area under level_0 up to that energy. So the cost is that at rest, less those areas.
"""

from collections.abc import Sequence

import numpy as np

from controller.model.arrays import Array, clip
from controller.planning.loads.stage import Stage

_MOST_WORTHS = 80


class QuickCost:
    """`sinks` are loads that take what costs less than their worth: pairs of that worth and their most kW by slot."""

    def __init__(self, stage: Stage, sinks: Sequence[tuple[float, Array]]) -> None:
        # Not feeding a sink is one more way of getting power, at its worth.
        price = np.column_stack([stage.price, *(np.full(len(kw), worth) for worth, kw in sinks)])
        width_kw = np.column_stack([stage.width_kw, *(kw for _, kw in sinks)])
        order = price.argsort(axis=1)
        self._price, self._width_kw = (np.take_along_axis(x, order, axis=1) for x in (price, width_kw))
        self._below_kw = self._width_kw.cumsum(axis=1) - self._width_kw
        self._stage, self._need_kw = stage, stage.net_kw + sum(kw for _, kw in sinks) - stage.least_kw
        (into, out_of), (kinks_kwh, costs) = stage.efficiencies, stage.ending
        at_end, real = -np.diff(costs) / np.diff(kinks_kwh), price[width_kw > 0]
        steps = np.unique(
            np.maximum(np.concatenate([[0.0], real / into, real * out_of - stage.wear, at_end]), 0.0).round(7)
        )
        steps = steps[np.unique(np.linspace(0, len(steps) - 1, _MOST_WORTHS).round().astype(np.intp))]
        worths, self._spans = (steps[:-1] + steps[1:]) / 2, np.diff(steps)
        # Slots x worths: the power to be had at less than what charging is worth, and than what discharging costs.
        self._for_charge_kw, self._for_discharge_kw = (
            ((price[:, None] < limit[:, None]) * width_kw[:, None]).sum(axis=2)
            for limit in (worths * into, (worths + stage.wear) / out_of)
        )
        self._last_level = (at_end > worths[:, None]) @ np.diff(kinks_kwh)

    def __call__(self, loads_kw: Array) -> Array:
        """Timetables x slots. The costs share an unknown constant."""
        stage, (into, out_of) = self._stage, self._stage.efficiencies
        need_kw, full_kwh = (loads_kw + self._need_kw).T[:, :, None], stage.ending.x[-1]  # slots x timetables x 1
        taken_kw = clip(need_kw - self._below_kw[:, None], 0.0, self._width_kw[:, None])
        at_rest = np.einsum("tks,ts,t->k", taken_kw, self._price, stage.hours)
        level, area = self._last_level, np.zeros((len(loads_kw), len(self._spans)))
        for slot in range(len(need_kw) - 1, -1, -1):
            hours = stage.hours[slot]
            added = clip(self._for_charge_kw[slot] - need_kw[slot], 0.0, stage.most_in_kw[slot]) * (hours * into)
            drawn = clip(need_kw[slot] - self._for_discharge_kw[slot], 0.0, stage.most_out_kw[slot]) * (hours / out_of)
            area += np.minimum(added, level)
            level = clip(level - added + drawn, 0.0, full_kwh)
        return np.asarray(at_rest - (area + np.minimum(level, stage.stored_kwh)) @ self._spans)
