"""The day-ahead decisions: what a plan of a day or two cannot see, as a few numbers that react to the weather.

    hold    = max(peak so far, floor usual, lately - stored / last_h)
    reserve = cover_h (weight lately + (1 - weight) usual - credit hold)

`usual` is the mean need in a calm and `lately` the net load of the last hours. Import is held to `hold`, which rises
early and gently when the charge would not last, rather than late and all at once. The reserve is bought up to `hold`,
and is spent only to defend it. Everything here takes scalars, or arrays of candidates.
"""

from typing import NamedTuple

import numpy as np

from controller.model.arrays import Values, clip


class PeakShavingPolicy(NamedTuple):
    cover_h: Values = 36.0
    last_h: Values = 10.0
    floor: Values = 0.3
    weight: Values = 0.6
    credit: Values = 0.35
    spread_h: Values = 2.0  # no peak is shaved faster than would empty the battery in this time

    def hold_kw(self, peak_kw: Values, stored_kwh: Values, usual_kw: Values, lately_kw: Values) -> Values:
        return np.maximum(np.maximum(peak_kw, self.floor * usual_kw), lately_kw - stored_kwh / self.last_h)

    def reserve_kwh(self, hold_kw: Values, room_kwh: float, usual_kw: Values, lately_kw: Values) -> Values:
        need_kw = self.weight * np.maximum(lately_kw, 0.0) + (1 - self.weight) * usual_kw
        return clip(self.cover_h * (need_kw - self.credit * hold_kw), 0.0, room_kwh)


LEFT_TO_DP = PeakShavingPolicy(cover_h=0.0, last_h=1.0, floor=0.0, spread_h=0.25)
LOWEST = PeakShavingPolicy(0.0, 1.0, 0.0, 0.0, 0.0, 0.25)
HIGHEST = PeakShavingPolicy(80.0, 30.0, 2.5, 1.0, 1.0, 4.0)
