"""Harris Hawks Optimization (Heidari and others, 2019), with all hawks moving at once."""

import math

import numpy as np

from controller.model.arrays import Array
from controller.planning import SearchResult
from controller.planning.aro import Objective

_BETA = 1.5
LEVY_SIGMA = (
    math.gamma(1 + _BETA)
    * math.sin(math.pi * _BETA / 2)
    / (math.gamma((1 + _BETA) / 2) * _BETA * 2 ** ((_BETA - 1) / 2))
) ** (1 / _BETA)


def minimise(objective: Objective, size: int, population: int, iterations: int, seed: int) -> SearchResult:
    """Over the unit box. Points are held within it before they are evaluated."""
    rng = np.random.default_rng(seed)
    hawks = rng.random((population, size))
    costs, evaluations = objective(hawks), population
    rabbit, history = hawks[costs.argmin()].copy(), [float(costs.min())]
    for done in range(iterations):
        moved, dives = _moves(hawks, rabbit, 1 - done / iterations, rng)
        moved_costs = objective(moved)
        # Only dives are greedy: one that fails is tried again with a Levy flight, or else not made.
        failed = dives & (moved_costs >= costs)
        if failed.any():
            u, v = rng.standard_normal((2, failed.sum(), size))
            flight = rng.random(u.shape) * 0.01 * u * LEVY_SIGMA / np.abs(v) ** (1 / _BETA)
            moved[failed] = np.clip(moved[failed] + flight, 0, 1)
            moved_costs[failed] = objective(moved[failed])
        taken, evaluations = ~dives | (moved_costs < costs), evaluations + population + int(failed.sum())
        hawks[taken], costs[taken] = moved[taken], moved_costs[taken]
        if costs.min() < history[-1]:
            rabbit = hawks[costs.argmin()].copy()
        history.append(min(history[-1], float(costs.min())))
    return SearchResult(rabbit, history[-1], np.array(history), evaluations)


def _moves(hawks: Array, rabbit: Array, time_left: float, rng: np.random.Generator) -> tuple[Array, np.ndarray]:
    q, r, r1, r2, r3, r4, r5, r6 = rng.random((8, len(hawks), 1))
    energy, jump = 2 * (2 * r6 - 1) * time_left, 2 * (1 - r5)
    other, mean = hawks[rng.integers(len(hawks), size=len(hawks))], hawks.mean(axis=0)
    exploring, soft = np.abs(energy) >= 1, np.abs(energy) >= 0.5
    moved = np.select(
        [exploring & (q >= 0.5), exploring, soft & (r >= 0.5), r >= 0.5, soft],
        [
            other - r1 * np.abs(other - 2 * r2 * hawks),
            rabbit - mean - r3 * r4,
            rabbit - hawks - energy * np.abs(jump * rabbit - hawks),
            rabbit - energy * np.abs(rabbit - hawks),
            rabbit - energy * np.abs(jump * rabbit - hawks),
        ],
        rabbit - energy * np.abs(jump * rabbit - mean),
    )
    return np.clip(moved, 0, 1), (~exploring & (r < 0.5))[:, 0]
