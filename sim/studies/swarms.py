"""A genetic algorithm, particle swarms and their hybrid, to compare with ARO at an equal budget."""

from collections.abc import Callable

import numpy as np

from controller.model.arrays import Array
from controller.planning import SearchResult, minimise
from controller.planning.aro import Objective


class _Swarm:
    """Points in the unit box, each with the best place that it has been."""

    def __init__(self, objective: Objective, size: int, population: int, rng: np.random.Generator) -> None:
        self._objective, self._rng = objective, rng
        self.x = rng.random((population, size))
        self._velocity, self.best_x, self.best_cost = np.zeros_like(self.x), self.x.copy(), objective(self.x)

    def fly(self) -> Array:
        """Particle swarm, with Clerc's constriction."""
        own, social = 1.496 * self._rng.random((2, *self.x.shape))
        leader = self.best_x[self.best_cost.argmin()]
        self._velocity = 0.7298 * self._velocity + own * (self.best_x - self.x) + social * (leader - self.x)
        return np.asarray(self.x + self._velocity)

    def breed(self) -> Array:
        """Tournaments of two, blend crossover, and Gaussian mutation."""
        rng, count = self._rng, len(self.x)
        a, b = rng.integers(count, size=(2, 2, count))
        mother, father = self.best_x[np.where(self.best_cost[a] < self.best_cost[b], a, b)]
        children = mother + rng.uniform(-0.5, 1.5, mother.shape) * (father - mother)
        return np.asarray(children + (rng.random(mother.shape) < 0.2) * rng.normal(0, 0.1, mother.shape))

    def mix(self) -> Array:
        """The better half flies; the worse half is bred anew."""
        return np.where((self.best_cost <= np.median(self.best_cost))[:, None], self.fly(), self.breed())

    def move_to(self, x: Array) -> None:
        self.x = np.clip(x, 0, 1)
        costs = self._objective(self.x)
        better = costs < self.best_cost
        self.best_x[better], self.best_cost[better] = self.x[better], costs[better]


_MOVES: dict[str, Callable[[_Swarm], Array]] = {"GA": _Swarm.breed, "PSO": _Swarm.fly, "GA-PSO": _Swarm.mix}
METHODS = (*_MOVES, "ARO")


def search(method: str, objective: Objective, size: int, population: int, iterations: int, seed: int) -> SearchResult:
    """Minimise over the unit box, in population x (iterations + 1) evaluations."""
    if method == "ARO":
        return minimise(
            objective, np.zeros(size), np.ones(size), population=population, iterations=iterations, seed=seed
        )
    swarm = _Swarm(objective, size, population, np.random.default_rng(seed))
    history = [swarm.best_cost.min()]
    for _ in range(iterations):
        swarm.move_to(_MOVES[method](swarm))
        history.append(swarm.best_cost.min())
    return SearchResult(
        swarm.best_x[swarm.best_cost.argmin()], float(history[-1]), np.array(history), population * len(history)
    )


def scan(objective: Objective, points: tuple[int, int], zooms: int = 3) -> SearchResult:
    """A plain grid over the unit square, then finer ones around its best point."""
    low, high, history, evaluations = np.zeros(2), np.ones(2), list[float](), 0
    best = low
    for counts in (points, *[(7, 7)] * zooms):
        axes = [np.linspace(a, b, count) for a, b, count in zip(low, high, counts, strict=True)]
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        costs = objective(grid)
        if costs.min() < min(history, default=np.inf):
            best = grid[costs.argmin()]
        history.append(min(float(costs.min()), *history, np.inf))
        reach = 1.5 * (high - low) / (np.array(counts) - 1)
        low, high, evaluations = np.maximum(best - reach, 0), np.minimum(best + reach, 1), evaluations + len(grid)
    return SearchResult(best, history[-1], np.array(history), evaluations)
