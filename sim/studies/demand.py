"""A year's demand charge, from data of any length."""

import numpy as np

from controller.config import Site
from controller.model.arrays import Array
from controller.model.calendar import local_time
from controller.model.demand import DemandMeter
from controller.series import SiteData


def month_rows(site: Site, data: SiteData) -> list[slice]:
    """The rows of each local month."""
    firsts = np.unique(local_time(site.zone, data.edges_s[:-1]).month, return_index=True)[1].tolist()
    return [slice(*ends) for ends in zip(firsts, [*firsts[1:], len(data)], strict=True)]


def month_part(site: Site, data: SiteData, rows: slice, grid_kw: Array) -> Array:
    """What one month adds to the year's charge: 12 x rate x its peak x its share of the data's known hours.

    `grid_kw` has the month's rows along its last axis. The weight keeps a stub of a month from counting as a whole one.
    """
    hours = data.hours if data.skipped is None else data.hours * ~data.skipped
    peak_kw = DemandMeter(site, data.edges_s[rows.start : rows.stop + 1]).peaks_kw(grid_kw).max(axis=-1)
    return np.asarray(12 * site.tariff.demand_charge_per_kw * peak_kw * hours[rows].sum() / hours.sum())


def yearly_demand(site: Site, data: SiteData, grid_kw: Array) -> float:
    if not site.tariff.demand_charge_per_kw:
        return 0.0
    return sum(float(month_part(site, data, rows, grid_kw[rows])) for rows in month_rows(site, data))
