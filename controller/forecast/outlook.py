"""What the planner is told about the future."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from controller.config import Site
from controller.forecast import lattice
from controller.forecast.prices import prices_after, with_all_prices
from controller.forecast.scenarios import ScenarioGenerator
from controller.model.arrays import Array, Mask
from controller.model.calendar import DAY_S, HOUR_S
from controller.series import SiteData

_LOAD_PERSISTENCE_PER_H = 0.6


@dataclass(frozen=True, eq=False)
class Outlook:
    """Prices, and the spread of supply and load, for each slot.

    The supply is in one of several states, from far below the forecast to far above, and tends to stay
    there. Each source has its part in every state.
    Load takes one of several equally likely values. With one of each, the future is certain.
    Only the first `planned` slots are scheduled; the rest tell what stored energy is then worth.
    """

    edges_s: Array
    planned: int
    wind_kw: Array  # slots x states
    load_kw: Array  # slots x values
    buy: Array
    sell: Array
    persistence: Array  # correlation of each slot's supply error with the slot before
    resting: Mask | None = None  # slots of a certain outlook in which the battery may not act
    other_sources_kw: Mapping[str, Array] = field(default_factory=dict)  # by name, each like `wind_kw`
    scenario_generator: ScenarioGenerator | None = None  # the past, for decisions that reach beyond these slots
    guessed: Mask | None = None  # slots whose price is a guess, for planning only

    @classmethod
    def of(cls, data: SiteData) -> "Outlook":
        """Exactly these rows, which must have every price."""
        sources_kw = {name: kw[:, None] for name, kw in data.sources_kw.items()}
        rest = (data.load_kw[:, None], data.buy, data.sell, np.zeros(len(data)), data.skipped)
        return cls(data.edges_s, len(data), sources_kw.pop("wind"), *rest, sources_kw)

    @classmethod
    def certain(cls, site: Site, data: SiteData) -> "Outlook":
        """The data's rows taken as certain, followed by a repeat of their last day without its one-off prices."""
        priced, count, edges_s = with_all_prices(site, data), len(data), data.edges_s
        first = min(int(np.searchsorted(edges_s, edges_s[-1] - DAY_S)), count - 1)
        rows = np.concatenate([np.arange(count), np.arange(first, count)])
        edges_s = np.append(edges_s, edges_s[first + 1 :] + (edges_s[-1] - edges_s[first]))
        sources_kw = {name: kw[rows, None] for name, kw in data.sources_kw.items()}
        buy, sell, is_guess = prices_after(site, data, edges_s[count:])
        prices = np.append(priced.buy, buy), np.append(priced.sell, sell)
        rest = (data.load_kw[rows, None], *prices, np.zeros(len(rows)), None)
        guessed = (np.arange(len(rows)) >= count) & is_guess
        return cls(edges_s, count, sources_kw.pop("wind"), *rest, sources_kw, guessed=guessed)

    @property
    def sources_kw(self) -> dict[str, Array]:
        return {"wind": self.wind_kw, **self.other_sources_kw}

    @cached_property
    def supply_kw(self) -> Array:
        """Slots x states."""
        return sum(self.other_sources_kw.values(), self.wind_kw)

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
        """The mean supply and load, taken as certain."""
        means = {name: (kw @ self.state_weights)[:, None] for name, kw in self.sources_kw.items()}
        load_kw = self.load_kw.mean(axis=1, keepdims=True)
        return replace(self, wind_kw=means.pop("wind"), other_sources_kw=means, load_kw=load_kw)

    def sources_at(self, scores: Array) -> dict[str, Array]:
        """Each source in the planned slots, for errors of so many standard deviations: slots x paths."""
        return {name: lattice.interpolate(kw[: self.planned], scores) for name, kw in self.sources_kw.items()}

    def scenarios(self, count: int, rng: "np.random.Generator") -> tuple[Array, Array]:
        """Paths of the supply and of the load through the planned slots, each slots x count."""
        hours = self.hours[: self.planned]
        sources_kw = self.sources_at(lattice.persistent_scores(self.persistence[: self.planned], count, rng))
        scores = lattice.persistent_scores(_LOAD_PERSISTENCE_PER_H**hours, count, rng)
        rank = np.searchsorted(lattice.normal_edges(self.load_kw.shape[1]), scores)
        return np.asarray(sum(sources_kw.values())), np.take_along_axis(self.load_kw[: self.planned], rank, axis=1)
