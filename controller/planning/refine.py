"""For a certain forecast: ARO adjusts DP's SOC path against the costs that DP sees only in part.

Those are ageing that depends on depth or C-rate, lead-acid's voltage, and the demand charge.
"""

from dataclasses import replace

import numpy as np

from controller.model.arrays import Array, clip
from controller.model.battery import usable_kwh
from controller.planning import aro
from controller.planning.moves import stored_kwh
from controller.planning.problem import Curve, Problem
from controller.planning.rollout import Course, Rollout
from controller.planning.schedule import Schedule

# Genes lie in [-1, 1], and all zeros is the DP's schedule: ARO's hiding step pulls towards it.
_FLOOR, _CEILING, _POWER, _PEAK, _SHIFTS = range(5)
_SHIFT_SOC = 0.2
_MOST_BLOCKS = 48  # stretches of the horizon that can be shifted apart
_LEAST_POWER = 0.1  # of the full discharge power
_POPULATION, _ITERATIONS, _PATIENCE = 24, 300, 40
_TOLERANCE = 1e-3  # of a full battery's worth: smaller gains are rounding, or ties that DP settled calmly on purpose
# Long horizons are evaluated a few rabbits at a time, to keep memory small on a Pi.
_BATCH_NUMBERS = 100_000
# Each batch walks every slot, so if batches went on shrinking, time would grow with the horizon squared.
_BATCH_SLOTS = 576


class Genome:
    """Genes for the depth used, the discharge power, the import peak, and a shift of the path in each block."""

    def __init__(self, rollout: Rollout, start: Schedule) -> None:
        self._rollout, self._start, self._rooms = rollout, start, rollout.rooms_kw(start)
        problem, count = rollout.problem, len(start.buy)
        self._battery, blocks = problem.site.battery, min(count, _MOST_BLOCKS)
        # The SOC that each kW of discharge would have used by the end of each slot.
        hours = problem.outlook.hours[:count].cumsum()[:, None]
        self._soc_per_kw = -stored_kwh(problem.site, 1.0, hours) / usable_kwh(self._battery)
        self._block, self.size = np.arange(count) * blocks // count, _SHIFTS + blocks

    def _levels(self, genes: Array) -> Array:
        """Slots x segments x candidates. Every segment has the one path."""
        battery, path = self._battery, self._start.charge_to[:, 0]  # slots x 1
        span = battery.soc_max - battery.soc_floor
        floor = battery.soc_floor + span / 2 * np.maximum(genes[:, _FLOOR], 0)
        ceiling = battery.soc_max - span / 2 * np.maximum(genes[:, _CEILING], 0)
        shifts = (_SHIFT_SOC * span * genes[:, _SHIFTS:].T ** 3)[self._block]  # cubed, so that most are small
        # A path that starts outside the limits keeps its way back.
        low, high = np.where(path < battery.soc_floor, path, floor), np.where(path > battery.soc_max, path, ceiling)
        # With less power allowed, a discharge has to start sooner to end where it did.
        drops = self._soc_per_kw * self._power_kw(genes)
        sooner = np.minimum.accumulate((clip(path + shifts, low, high) + drops)[::-1])[::-1] - drops
        return np.repeat(sooner[:, None], len(self._start.tiers.names), axis=1)

    def _power_kw(self, genes: Array) -> Array:
        return np.asarray(self._start.max_discharge_kw * (1 - (1 - _LEAST_POWER) * np.maximum(genes[:, _POWER], 0)))

    def _peak_kw(self, genes: Array) -> Array:
        raised = self._battery.max_charge_kw * np.maximum(genes[:, _PEAK], 0) ** 2
        return np.asarray(self._start.peak.kw + raised)

    def course(self, genes: Array) -> Course:
        (charge_kw, discharge_kw), peak_kw, levels = self._rooms, self._peak_kw(genes), self._levels(genes)
        if np.isfinite(self._start.peak.kw):
            each = [self._rollout.rooms_kw(self._start.with_peak(self._rollout.problem, kw)) for kw in peak_kw.tolist()]
            charge_kw, discharge_kw = (np.concatenate(rooms, axis=2) for rooms in zip(*each, strict=True))
        rooms = charge_kw, np.minimum(discharge_kw, self._power_kw(genes))
        return self._rollout.follow((levels, levels), rooms, peak_kw)

    def schedule(self, genes: Array) -> Schedule:
        row = genes[None]
        levels, most_kw = self._levels(row), float(self._power_kw(row)[0])
        start = self._start.with_peak(self._rollout.problem, float(self._peak_kw(row)[0]))
        return replace(start, charge_to=levels, discharge_to=levels, max_discharge_kw=most_kw)

    def first_rabbits(self, count: int, rng: "np.random.Generator") -> Array:
        """DP's path, then each of the four broad genes tried alone at two strengths, then small random changes."""
        rabbits = rng.uniform(-0.6, 0.6, (count, self.size))
        rabbits[:, :_SHIFTS] = -np.abs(rabbits[:, :_SHIFTS]) / 4
        probes = np.vstack([np.zeros(_SHIFTS), 0.3 * np.eye(_SHIFTS), 0.7 * np.eye(_SHIFTS)])[: count - 1]
        rabbits[: len(probes)] = 0.0
        rabbits[: len(probes), :_SHIFTS] = probes
        return rabbits


def refine(problem: Problem, start: Schedule, end_cost: Curve) -> tuple[Schedule, Array]:
    """A schedule no worse than `start`, and the best cost found after each iteration."""
    planner, rollout = problem.site.planner, Rollout(problem)
    before = rollout.costs(rollout.of(start), end_cost).item()
    if not problem.has_hidden_costs:
        return start, np.array([before])
    genome, rng = Genome(rollout, start), np.random.default_rng(planner.seed)
    population = planner.population or _POPULATION
    tolerance = _TOLERANCE * problem.price_scale * (problem.window_kwh[1] - problem.window_kwh[0])
    batch = max(_BATCH_NUMBERS // start.tiers.price[:_BATCH_SLOTS].size, 1)

    def costs(genes: Array) -> Array:
        courses = (genome.course(genes[first : first + batch]) for first in range(0, len(genes), batch))
        return np.concatenate([rollout.costs(course, end_cost) for course in courses])

    found = aro.minimise(
        costs,
        -np.ones(genome.size),
        np.ones(genome.size),
        population=population,
        iterations=planner.iterations or _ITERATIONS,
        seed=rng,
        start=genome.first_rabbits(population, rng),
        stall=_PATIENCE,
        tolerance=tolerance,
        time_limit_s=planner.time_limit_s,
    )
    if found.cost >= before - tolerance:
        return start, np.full(len(found.history) + 1, before)
    return genome.schedule(found.x), np.append(before, np.minimum(found.history, before))
