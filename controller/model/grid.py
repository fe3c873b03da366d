"""What a flow through the grid connection costs, and the curtailment that makes it cheapest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.config.plant import Grid
from controller.config.site import Site
from controller.model.arrays import Array, Values, clip
from controller.model.balance import Balance, clipped_kw, rescued_kw, residual_kw, sheddable_beside_kw


class Step(NamedTuple):
    """A further price on the power beyond `kw`: above it if `side` is 1, below it if -1.

    An infinite `kw` is no step.
    """

    name: str
    side: int
    kw: Values
    price: Values


def limits_kw(grid: Grid) -> tuple[float, float]:
    """Import and export limit, infinite where there is none."""
    return (
        np.inf if grid.import_limit_kw is None else grid.import_limit_kw,
        np.inf if grid.export_limit_kw is None else grid.export_limit_kw,
    )


def energy_cost_per_h(grid_kw: Values, buy: Values, sell: Values) -> Array:
    """buy max(g, 0) - sell max(-g, 0), with g positive when importing."""
    cost: Array = np.where(np.greater(grid_kw, 0), buy, sell) * grid_kw
    return cost


def penalty_per_h(grid: Grid, grid_kw: Values) -> Array:
    import_kw, export_kw = limits_kw(grid)
    penalty: Array = grid.penalty_per_kwh * np.abs(grid_kw - clip(grid_kw, -export_kw, import_kw))
    return penalty


def cost_per_h(grid: Grid, grid_kw: Values, buy: Values, sell: Values, steps: Sequence[Step] = ()) -> Array:
    energy = energy_cost_per_h(grid_kw, buy, sell)
    for step in steps:
        energy = energy + step.price * np.maximum(step.side * (grid_kw - step.kw), 0.0)
    unlimited = grid.import_limit_kw is None and grid.export_limit_kw is None
    return energy if unlimited else energy + penalty_per_h(grid, grid_kw)


def curtailable_kw(site: Site, left_kw: Values, sheddable_kw: Values) -> Array:
    """The most that may be shed. `left_kw` is grid power with none shed."""
    most: Array = np.maximum(sheddable_kw, 0.0)
    if not site.battery.charge_from_grid:
        # Shedding supply in order to import would charge the battery from the grid by the back door.
        most = clip(-left_kw, 0.0, most)
    return most


def curtailment_can_pay(site: Site, buy: Values, sell: Values, steps: Sequence[Step] = ()) -> bool:
    limited = site.grid.export_limit_kw is not None or any(step.side < 0 for step in steps)
    return site.curtailable and bool(limited or np.minimum(buy, sell).min() < 0)


def best_curtailment_kw(
    site: Site,
    left_kw: Values,
    sheddable_kw: Values,
    buy: Values,
    sell: Values,
    peak_kw: Values = np.inf,
    steps: Sequence[Step] = (),
) -> Array:
    """The least curtailment that gives the lowest cost, never importing above `peak_kw` by choice."""
    if not curtailment_can_pay(site, buy, sell, steps):
        return np.zeros(np.shape(left_kw))
    import_kw, export_kw = limits_kw(site.grid)
    most = clip(peak_kw - left_kw, 0.0, curtailable_kw(site, left_kw, sheddable_kw))
    best = np.zeros(np.shape(most))
    lowest = cost_per_h(site.grid, left_kw, buy, sell, steps)
    # The cost is piecewise linear in grid power, so its minimum is at an end or a kink.
    kinks_kw: list[Values] = [*sorted({-export_kw, 0.0, import_kw, np.inf} - {-np.inf}), *(step.kw for step in steps)]
    for kink_kw in kinks_kw:
        shed = clip(kink_kw - left_kw, 0.0, most)
        cost = cost_per_h(site.grid, left_kw + shed, buy, sell, steps)
        best = np.where((cost < lowest - 1e-12) | ((cost < lowest + 1e-12) & (shed < best)), shed, best)
        lowest = np.minimum(cost, lowest)
    return best


def curtailment_kw(
    site: Site,
    balance: Balance,
    battery_kw: Values,
    buy: Values,
    sell: Values,
    peak_kw: Values = np.inf,
    steps: Sequence[Step] = (),
) -> Array:
    """All the supply that goes unused beside this battery power: what is clipped, and what is best curtailed."""
    left_kw, sheddable_kw = residual_kw(site, balance, battery_kw), sheddable_beside_kw(site, balance, battery_kw)
    shed_kw = best_curtailment_kw(site, left_kw, sheddable_kw, buy, sell, peak_kw, steps)
    return shed_kw + (clipped_kw(site, balance) - rescued_kw(site, balance, battery_kw))
