"""Energy by day or month, for spans too long to show slot by slot."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from controller.config import Site
from controller.model.arrays import Array, Index
from controller.model.calendar import HOUR_S, utc_offsets_s
from controller.model.hours import windows_s


def periods(site: Site, edges_s: Array, unit: Literal["D", "M"]) -> tuple[list[str], Index]:
    """Each local day's or month's name, and its first slot."""
    wall_s = edges_s[:-1] + utc_offsets_s(site.zone, edges_s[:-1])
    names, firsts = np.unique(wall_s.astype("datetime64[s]").astype(f"datetime64[{unit}]"), return_index=True)
    return [str(name) for name in names], firsts


def totals_kwh(edges_s: Array, firsts: Index, powers_kw: Mapping[str, Array]) -> dict[str, list[float]]:
    hours = np.diff(edges_s) / HOUR_S
    return {name: np.add.reduceat(kw * hours, firsts).tolist() for name, kw in powers_kw.items()}


def by_hour_kwh(site: Site, edges_s: Array, power_kw: Array) -> list[float]:
    """The energy in each of the 24 hours of the local clock."""
    cuts_s = np.union1d(edges_s, windows_s(site.zone, edges_s, HOUR_S))
    hour = (cuts_s[:-1] + utc_offsets_s(site.zone, cuts_s[:-1])) // HOUR_S % 24
    kwh = power_kw[edges_s.searchsorted(cuts_s[:-1], side="right") - 1] * np.diff(cuts_s) / HOUR_S
    return [float(each) for each in np.bincount(hour.astype(np.intp), kwh, 24)]
