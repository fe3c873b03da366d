"""Artificial Rabbits Optimization (Wang, Cao, Zhang, Mirjalili and Zhao, 2022).

The whole population moves at once, from where it stood in the iteration before, so one call of
the objective serves each iteration.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controller.model.arrays import Array

Objective = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class SearchResult:
    x: Array
    cost: float
    history: Array  # the best cost at the start and after each iteration
    evaluations: int


def minimise(
    objective: Objective,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    population: int = 50,
    iterations: int = 1000,
    seed: "int | np.random.Generator" = 0,
    start: Array | None = None,
    stall: int | None = None,
    tolerance: float = 0.0,
    time_limit_s: float = math.inf,
) -> SearchResult:
    """Minimise `objective`, which maps candidates (one a row) to their costs, within a box.

    Rows of `start` replace the first random rabbits, so the result is never worse than they are.
    The search ends early after `stall` iterations that together gain no more than `tolerance`.
    """
    low, high = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
    if low.ndim != 1 or low.shape != high.shape or (low > high).any() or population < 2:
        raise ValueError("needs two or more rabbits, and bounds of equal length with lower <= upper")
    rng, deadline = np.random.default_rng(seed), time.monotonic() + time_limit_s
    rabbits = rng.uniform(low, high, (population, len(low)))
    if start is not None:
        rabbits[: len(start)] = start[:population]
    costs = np.array(objective(rabbits), dtype=float)
    costs[np.isnan(costs)] = np.inf
    history = [costs.min()]
    for done in range(iterations):
        moved = _move(rabbits, done, iterations, rng)
        outside = (moved < low) | (moved > high)
        if outside.any():
            moved = np.where(outside, low + (high - low) * rng.random(moved.shape), moved)
        moved_costs = objective(moved)
        better = moved_costs < costs
        rabbits[better], costs[better] = moved[better], moved_costs[better]
        history.append(costs.min())
        stalled = stall is not None and len(history) > stall and history[-1 - stall] - history[-1] <= tolerance
        if stalled or time.monotonic() > deadline:
            break
    best = int(costs.argmin())
    return SearchResult(rabbits[best], float(costs[best]), np.array(history), population * len(history))


def _move(rabbits: Array, done: int, iterations: int, rng: "np.random.Generator") -> Array:
    count, size = rabbits.shape
    r_noise, r_length, r_mask, r_burrow, r_energy, r_other, r_axis = rng.random((7, count, 1))
    n_noise, n_hide = rng.standard_normal((2, count, 1))
    length = (math.e - math.exp((done / iterations) ** 2)) * np.sin(2 * math.pi * r_length)
    running = length * (rng.random((count, size)).argsort(axis=1) < np.ceil(r_mask * size))

    other = rabbits[(np.arange(count) + 1 + (r_other[:, 0] * (count - 1)).astype(np.intp)) % count]
    # The noise is one number for all of a rabbit's coordinates, as in the authors' program.
    foraging = other + running * (rabbits - other) + np.round(0.5 * (0.05 + r_noise)) * n_noise

    axis = np.arange(size) == (r_axis * size).astype(np.intp)
    burrow = rabbits * (1 + (iterations - done) / iterations * n_hide * axis)
    hiding = rabbits + running * (r_burrow * burrow - rabbits)

    energy = -4 * (1 - (done + 1) / iterations) * np.log1p(-r_energy)
    return np.asarray(np.where(energy > 1, foraging, hiding))
