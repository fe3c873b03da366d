"""What the planner is told about the future."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.config import Site
from controller.forecast import lattice
from controller.forecast.prices import with_all_prices
from controller.model.arrays import Array, Mask
from controller.model.calendar import DAY_S, HOUR_S
from controller.series import SiteData

_LOAD_PERSISTENCE_PER_H = 0.6


@dataclass(frozen=True, eq=False)
class Outlook:
    """Prices, and the spread of wind and load, for each slot.

    Wind is in one of several states, from far below the forecast to far above, and tends to stay
    there. Load takes one of several equally likely values. With one of each, the future is certain.
    Only the first `planned` slots are scheduled; the rest tell what stored energy is then worth.
    """

    edges_s: Array
    planned: int
    wind_kw: Array  # slots x states
    load_kw: Array  # slots x values
    buy: Array
    sell: Array
    persistence: Array  # correlation of each slot's wind error with the slot before
    resting: Mask | None = None  # slots of a certain outlook in which the battery may not act

    @classmethod
    def of(cls, data: SiteData) -> "Outlook":
        """Exactly these rows, which must have every price."""
        wind, load = data.wind_kw[:, None], data.load_kw[:, None]
        return cls(data.edges_s, len(data), wind, load, data.buy, data.sell, np.zeros(len(data)), data.skipped)

    @classmethod
    def certain(cls, site: Site, data: SiteData) -> "Outlook":
        """The data's rows taken as certain, followed by a repeat of their last day."""
        data, count, edges_s = with_all_prices(site, data), len(data), data.edges_s
        first = min(int(np.searchsorted(edges_s, edges_s[-1] - DAY_S)), count - 1)
        rows = np.concatenate([np.arange(count), np.arange(first, count)])
        edges_s = np.append(edges_s, edges_s[first + 1 :] + (edges_s[-1] - edges_s[first]))
        longer = SiteData(edges_s, data.wind_kw[rows], data.load_kw[rows], data.buy[rows], data.sell[rows])
        return replace(cls.of(longer), planned=count)

    @cached_property
    def hours(self) -> Array:
        return np.diff(self.edges_s) / HOUR_S

    @property
    def is_certain(self) -> bool:
        return self.wind_kw.size == self.load_kw.size == len(self.buy)

    @property
    def state_weights(self) -> Array:
        return lattice.weights(self.wind_kw.shape[1])

    def expected(self) -> "Outlook":
        """The mean wind and load, taken as certain."""
        wind = self.wind_kw @ self.state_weights
        return replace(self, wind_kw=wind[:, None], load_kw=self.load_kw.mean(axis=1, keepdims=True))

    def wind_at(self, scores: Array) -> Array:
        """Wind in the planned slots for errors of so many standard deviations: slots x paths."""
        return lattice.interpolate(self.wind_kw[: self.planned], scores)

    def scenarios(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Paths of wind and load through the planned slots, each slots x count."""
        hours = self.hours[: self.planned]
        wind = self.wind_at(lattice.persistent_scores(self.persistence[: self.planned], count, rng))
        scores = lattice.persistent_scores(_LOAD_PERSISTENCE_PER_H**hours, count, rng)
        rank = np.searchsorted(lattice.normal_edges(self.load_kw.shape[1]), scores)
        return wind, np.take_along_axis(self.load_kw[: self.planned], rank, axis=1)
