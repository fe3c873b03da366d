"""Energy by day or month, for spans too long to show slot by slot."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from controller.config import Site
from controller.model.arrays import Array, Index
from controller.model.calendar import HOUR_S, utc_offsets_s


def periods(site: Site, edges_s: Array, unit: Literal["D", "M"]) -> tuple[list[str], Index]:
    """Each local day's or month's name, and its first slot."""
    wall_s = edges_s[:-1] + utc_offsets_s(site.zone, edges_s[:-1])
    names, firsts = np.unique(wall_s.astype("datetime64[s]").astype(f"datetime64[{unit}]"), return_index=True)
    return [str(name) for name in names], firsts


def totals_kwh(edges_s: Array, firsts: Index, powers_kw: Mapping[str, Array]) -> dict[str, list[float]]:
    hours = np.diff(edges_s) / HOUR_S
    return {name: np.add.reduceat(kw * hours, firsts).tolist() for name, kw in powers_kw.items()}
