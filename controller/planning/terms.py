"""What a flow through the meter costs in each slot: a price each way, and steps at which it changes."""

from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.model import grid
from controller.model.arrays import Array, Mask, Values
from controller.model.grid import PriceStep


class Peak(NamedTuple):
    """A stand-in for the demand charge that each slot can see alone: a price on import above `kw`."""

    kw: float = np.inf
    price_per_kwh: float = 0.0


class Terms(NamedTuple):
    """Arrays have slots along their first axis. The steps include the grid's limits."""

    buy: Array
    sell: Array
    steps: tuple[PriceStep, ...] = ()

    def at(self, index: object) -> "Terms":
        """Each array indexed alike."""
        steps = tuple(step._replace(kw=_at(step.kw, index), price=_at(step.price, index)) for step in self.steps)
        return Terms(_at(self.buy, index), _at(self.sell, index), steps)

    def with_peak(self, peak: Peak, applies: Mask | bool = True) -> "Terms":
        """`applies` marks the slots in which import counts towards the peak."""
        if peak.kw == np.inf:
            return self
        step = PriceStep("peak", 1, np.where(applies, peak.kw, np.inf) + np.zeros(len(self.buy)), peak.price_per_kwh)
        return self._replace(steps=(step, *self.steps))

    @property
    def peak_kw(self) -> Values:
        return next((step.kw for step in self.steps if step.name == "peak"), np.inf)

    def curtails(self, site: Site) -> bool:
        return grid.curtailment_can_pay(site, self.buy, self.sell, self.steps)

    def shed_kw(self, site: Site, left_kw: Values, sheddable_kw: Values) -> Array:
        return grid.best_curtailment_kw(site, left_kw, sheddable_kw, self.buy, self.sell, self.steps, self.peak_kw)

    def cost_per_h(self, grid_kw: Values) -> Array:
        return grid.cost_per_h(grid_kw, self.buy, self.sell, self.steps)


def _at(values: Values, index: object) -> Array:
    return values[index] if isinstance(values, np.ndarray) else values  # type: ignore[call-overload,return-value]
