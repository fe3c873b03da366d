"""A quantity that is constant between edges."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from controller.model.arrays import Array, Values

Quantity = Literal["price", "load", "wind_speed", "wind_power", "wind", "solar", "irradiance"]


@dataclass(frozen=True, eq=False)
class Series:
    """`values[i]` holds from `edges_s[i]` to `edges_s[i + 1]`, in seconds since 1970. NaN is unknown."""

    edges_s: Array
    values: Array

    @classmethod
    def regular(cls, start_s: float, step_s: float, values: Values) -> "Series":
        array = np.asarray(values, dtype=float)
        return cls(start_s + step_s * np.arange(len(array) + 1.0), array)

    @property
    def start_s(self) -> float:
        return float(self.edges_s[0])

    @property
    def end_s(self) -> float:
        return float(self.edges_s[-1])

    def at(self, times_s: Values) -> Array:
        index = np.searchsorted(self.edges_s, times_s, side="right") - 1
        inside = (index >= 0) & (index < len(self.values))
        return np.where(inside, self.values.take(index, mode="clip"), np.nan)

    def between(self, start_s: float, end_s: float) -> "Series | None":
        """The intervals that overlap this span, or None if there are none."""
        first = max(int(np.searchsorted(self.edges_s, start_s, side="right")) - 1, 0)
        last = min(int(np.searchsorted(self.edges_s, end_s, side="left")), len(self.values))
        return Series(self.edges_s[first : last + 1], self.values[first:last]) if last > first else None

    def means(self, edges_s: Array) -> Array:
        """The time-weighted mean between each pair of edges, which conserves energy.

        A slot that is partly unknown gets the mean of its known part; one wholly unknown, NaN.
        """
        inner = self.edges_s[np.searchsorted(self.edges_s, edges_s[0]) : np.searchsorted(self.edges_s, edges_s[-1])]
        cuts = np.sort(np.concatenate([edges_s, inner]))
        cuts = cuts[np.concatenate([[True], cuts[1:] > cuts[:-1]])]
        values = self.at(cuts[:-1])
        if len(cuts) == len(edges_s):
            return values
        known = ~np.isnan(values)
        seconds, first = np.diff(cuts) * known, np.searchsorted(cuts, edges_s[:-1])
        total = np.add.reduceat(np.where(known, values, 0.0) * seconds, first)
        weight = np.add.reduceat(seconds, first)
        means: Array = np.divide(total, weight, out=np.full(len(first), np.nan), where=weight > 0)
        return means

    def overlaid(self, newer: "Series") -> "Series":
        """Both together; `newer` wins wherever it is known."""
        edges = np.union1d(self.edges_s, newer.edges_s)
        values = newer.at(edges[:-1])
        return Series(edges, np.where(np.isnan(values), self.at(edges[:-1]), values))
