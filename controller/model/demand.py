"""The demand charge: a price on the month's highest mean import over a window of the local clock.

With `demand_days` = n, the month's peak is the mean of its n highest daily peaks. Days not yet seen count as 0 kW.
"""

import numpy as np

from controller.config.site import Site
from controller.model.arrays import Array, Mask
from controller.model.hours import Calendar, windows_s


def demand_window_s(site: Site) -> float:
    return 60.0 * site.tariff.demand_minutes


def charged_peak_kw(days_kw: Array, count: int) -> Array:
    """A month's peak, from its daily peaks along the last axis."""
    peak_kw: Array = np.sort(days_kw)[..., -count:].sum(axis=-1) / count
    return peak_kw


def counted_at(site: Site, times_s: Array) -> Mask:
    """The instants at which import counts towards the peak."""
    if not site.tariff.demand_hours:
        return np.ones(len(times_s), dtype=bool)
    calendar = Calendar(site.tariff, site.zone, times_s)
    counted: Mask = np.logical_or.reduce([calendar.within(hours) for hours in site.tariff.demand_hours])
    return counted


def counted_slots(site: Site, edges_s: Array) -> Mask:
    """The slots in any part of which import counts towards the peak."""
    if not site.tariff.demand_hours:
        return np.ones(len(edges_s) - 1, dtype=bool)
    cuts = np.union1d(edges_s, windows_s(site.zone, edges_s, demand_window_s(site)))
    return np.logical_or.reduceat(counted_at(site, cuts[:-1]), np.searchsorted(cuts, edges_s[:-1]))


class DemandMeter:
    """Finds each local month's peak from the grid power in some slots."""

    def __init__(self, site: Site, edges_s: Array) -> None:
        windows = windows_s(site.zone, edges_s, demand_window_s(site))
        self._slot = np.minimum(np.searchsorted(edges_s, windows, side="right") - 1, len(edges_s) - 2)
        self._left_s = edges_s[self._slot + 1] - windows
        self._slot_s = np.diff(edges_s)
        self._per_s = counted_at(site, windows[:-1]) / demand_window_s(site)
        self._days = site.tariff.demand_days
        calendar = Calendar(site.tariff, site.zone, windows[:-1])
        # Peaks are taken over each month's windows, or over each day's where several days count.
        self._starts = np.unique(calendar.month if self._days == 1 else calendar.day, return_index=True)[1]
        self._month_starts = np.unique(calendar.month[self._starts], return_index=True)[1]

    def peaks_kw(self, grid_kw: Array) -> Array:
        """Slots along the last axis become months."""
        return self.rise_kw(grid_kw, 0.0)

    def rise_kw(self, grid_kw: Array, peak_kw: float) -> Array:
        """The peaks still to be paid for, when import up to `peak_kw` is paid for already in the first month."""
        imported = np.maximum(grid_kw, 0.0)
        total = np.cumsum(imported * self._slot_s, axis=-1)
        at_window = total[..., self._slot] - imported[..., self._slot] * self._left_s
        peaks: Array = np.maximum.reduceat(np.diff(at_window, axis=-1) * self._per_s, self._starts, axis=-1)
        if self._days == 1:
            peaks[..., 0] = np.maximum(peaks[..., 0] - peak_kw, 0.0)
            return peaks
        first, *later = np.split(peaks, self._month_starts[1:], axis=-1)
        months = (np.maximum(first - peak_kw, 0.0), *later)
        return np.stack([charged_peak_kw(days_kw, self._days) for days_kw in months], axis=-1)
