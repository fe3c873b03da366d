"""The bill for a run of slots: energy, wear, grid-limit penalty and demand charge."""

from dataclasses import asdict, dataclass

import numpy as np

from controller.config.site import Site
from controller.model import grid
from controller.model.ageing import cost_per_fade
from controller.model.arrays import Array, Values
from controller.model.calendar import HOUR_S, local_time

DEMAND_WINDOW_S = 900.0


@dataclass(frozen=True)
class Cost:
    energy: float = 0.0
    wear: float = 0.0
    penalty: float = 0.0
    demand: float = 0.0

    @property
    def total(self) -> float:
        return self.energy + self.wear + self.penalty + self.demand

    def as_dict(self) -> dict[str, float]:
        return {"total": self.total, **asdict(self)}


class DemandMeter:
    """Finds each local month's highest mean import over a clock quarter-hour."""

    def __init__(self, site: Site, edges_s: Array) -> None:
        first, last = edges_s[0] // DEMAND_WINDOW_S, np.ceil(edges_s[-1] / DEMAND_WINDOW_S)
        windows = np.arange(first, last + 1) * DEMAND_WINDOW_S
        inside = np.clip(windows, edges_s[0], edges_s[-1])
        self._slot = np.minimum(np.searchsorted(edges_s, inside, side="right") - 1, len(edges_s) - 2)
        self._left_s = edges_s[self._slot + 1] - inside
        self._slot_s = np.diff(edges_s)
        self._month_starts = np.unique(local_time(site.zone, windows[:-1]).month, return_index=True)[1]

    def peaks_kw(self, grid_kw: Array) -> Array:
        """Slots along the last axis become months."""
        imported = np.maximum(grid_kw, 0.0)
        total = np.cumsum(imported * self._slot_s, axis=-1)
        at_window = total[..., self._slot] - imported[..., self._slot] * self._left_s
        means = np.diff(at_window, axis=-1) / DEMAND_WINDOW_S
        peaks: Array = np.maximum.reduceat(means, self._month_starts, axis=-1)
        return peaks

    def rise_kw(self, grid_kw: Array, peak_kw: float) -> Array:
        """The peaks still to be paid for, when the first month's stands at `peak_kw` already."""
        peaks = self.peaks_kw(grid_kw)
        peaks[..., 0] = np.maximum(peaks[..., 0] - peak_kw, 0.0)
        return peaks


def bill(
    site: Site, edges_s: Array, grid_kw: Array, buy: Array, sell: Array, fade: Values = 0.0, peak_kw: float = 0.0
) -> Cost:
    """The cost of these grid flows and this loss of SOH, given the month's peak so far."""
    hours = np.diff(edges_s) / HOUR_S
    rate = site.tariff.demand_charge_per_kw
    return Cost(
        energy=float(hours @ grid.energy_cost_per_h(grid_kw, buy, sell)),
        wear=cost_per_fade(site.battery) * float(np.sum(fade)),
        penalty=float(hours @ grid.penalty_per_h(site.grid, grid_kw)),
        demand=rate * float(DemandMeter(site, edges_s).rise_kw(grid_kw, peak_kw).sum()) if rate else 0.0,
    )
