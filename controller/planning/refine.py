"""ARO's finish: adjust the DP's schedule against the full cost of whole scenarios."""

from dataclasses import replace

import numpy as np

from controller.model.arrays import Array, clip
from controller.model.battery import usable_kwh
from controller.planning import aro
from controller.planning.moves import stored_kwh
from controller.planning.problem import Curve, Problem
from controller.planning.rollout import Course, Rollout
from controller.planning.schedule import Schedule, untangled

# Genes lie in [-1, 1], and all zeros is the DP's schedule: ARO's hiding step pulls towards it.
_FLOOR, _CEILING, _POWER, _PEAK, _SHIFTS = range(5)
_SHIFT_SOC = 0.2
_HELD_OUT = 128
# Long horizons are evaluated a few rabbits at a time, to keep memory small on a Pi.
_BATCH_NUMBERS = 100_000
# Each batch walks every slot, so if batches went on shrinking, time would grow with the horizon squared.
_BATCH_SLOTS = 576


class Genome:
    """Genes for the depth used, the discharge power, the import peak, and shifts of the levels."""

    def __init__(self, rollout: Rollout, start: Schedule) -> None:
        self._rollout, self._start, self._rooms = rollout, start, rollout.rooms_kw(start)
        self._battery, count = rollout.problem.site.battery, len(start.buy)
        self._single_path = rollout.problem.outlook.is_certain
        blocks = min(count, 48 if self._single_path else 2)
        # The SOC that each kW of discharge would have used by the end of each slot.
        hours = rollout.problem.outlook.hours[:count].cumsum()[:, None, None, None]
        self._soc_per_kw = -stored_kwh(rollout.problem.site, 1.0, hours) / usable_kwh(self._battery)
        self._block = np.arange(count) * blocks // count
        self._levels = start.levels_in(rollout.supply_kw)
        self._shape = (blocks, 1 if self._single_path else 4)
        self.size = _SHIFTS + blocks * self._shape[1]

    def _changed(self, genes: Array, charge_to: Array, discharge_to: Array) -> tuple[Array, Array]:
        """Levels of slots x tiers x paths become slots x tiers x candidates x paths."""
        battery, tiers = self._battery, self._start.tiers
        span = battery.soc_max - battery.soc_floor
        floor = battery.soc_floor + span / 2 * np.maximum(genes[:, _FLOOR, None], 0)
        ceiling = battery.soc_max - span / 2 * np.maximum(genes[:, _CEILING, None], 0)
        shifts = (_SHIFT_SOC * span * genes[:, _SHIFTS:].T ** 3).reshape(*self._shape, -1, 1)[self._block]
        charge_to, discharge_to = charge_to[:, :, None], discharge_to[:, :, None]
        if self._single_path:
            low = np.where(charge_to < battery.soc_floor, charge_to, floor)
            levels = clip(charge_to + shifts, low, np.where(charge_to > battery.soc_max, charge_to, ceiling))
            # With less power allowed, a discharge has to start sooner to end where it did.
            drops = self._soc_per_kw * self._power_kw(genes)[:, None]
            sooner = np.minimum.accumulate((levels + drops)[::-1])[::-1] - drops
            return sooner, sooner
        # The tiers that hold a grid limit or the peak may still use the whole battery.
        plain, side = tiers.among("import", "export", "curtailed")[:, None, None], tiers.importing.astype(np.intp)
        charges = clip(charge_to + shifts[:, side], np.minimum(charge_to, battery.soc_floor), ceiling)
        discharges = clip(discharge_to + shifts[:, 2 + side], floor, np.maximum(discharge_to, battery.soc_max))
        charges, discharges = np.where(plain, charges, charge_to), np.where(plain, discharges, discharge_to)
        flat = (*charges.shape[:2], -1)
        return untangled(tiers, charges.reshape(flat), discharges.reshape(flat))[0].reshape(charges.shape), discharges

    def _power_kw(self, genes: Array) -> Array:
        return np.asarray(self._start.max_discharge_kw * (1 - 0.9 * np.maximum(genes[:, _POWER], 0)))

    def _peak_kw(self, genes: Array) -> Array:
        raised = self._battery.max_charge_kw * np.maximum(genes[:, _PEAK], 0) ** 2
        return np.asarray(self._start.peak.kw + raised)

    def course(self, genes: Array) -> Course:
        rooms, peak_kw = self._rooms, self._peak_kw(genes)
        if np.isfinite(self._start.peak.kw):
            site = self._rollout.problem.site
            each = [self._rollout.rooms_kw(self._start.with_peak(site, kw)) for kw in peak_kw.tolist()]
            rooms = (
                np.concatenate([pair[0] for pair in each], axis=2),
                np.concatenate([pair[1] for pair in each], axis=2),
            )
        rooms = rooms[0], np.minimum(rooms[1], self._power_kw(genes)[:, None])
        return self._rollout.follow(self._changed(genes, *self._levels), rooms, peak_kw[:, None])

    def schedule(self, genes: Array) -> Schedule:
        row = genes[None]
        charge_to, discharge_to = (
            x[:, :, 0] for x in self._changed(row, self._start.charge_to, self._start.discharge_to)
        )
        start = self._start.with_peak(self._rollout.problem.site, float(self._peak_kw(row)[0]))
        return replace(
            start, charge_to=charge_to, discharge_to=discharge_to, max_discharge_kw=float(self._power_kw(row)[0])
        )

    def first_rabbits(self, count: int, rng: np.random.Generator) -> Array:
        """The DP's schedule, then each of the four broad genes tried alone, then small random changes."""
        rabbits = rng.uniform(-0.6, 0.6, (count, self.size))
        rabbits[:, :_SHIFTS] = -np.abs(rabbits[:, :_SHIFTS]) / 4
        probes = np.vstack([np.zeros(_SHIFTS), 0.3 * np.eye(_SHIFTS), 0.7 * np.eye(_SHIFTS)])[: count - 1]
        rabbits[: len(probes)] = 0.0
        rabbits[: len(probes), :_SHIFTS] = probes
        return rabbits


def refine(problem: Problem, start: Schedule, end_cost: Curve) -> tuple[Schedule, Array]:
    """A schedule no worse than `start`, and the best cost found after each iteration."""
    planner, outlook = problem.site.planner, problem.outlook
    rng = np.random.default_rng(planner.seed)
    rollout = Rollout(problem, *outlook.paths(1 if outlook.is_certain else planner.scenarios, rng))
    genome = Genome(rollout, start)
    population = planner.population or (24 if outlook.is_certain else 12)
    before = float(rollout.costs(rollout.of(start), end_cost).mean())
    # Gains below this are rounding, or the ties that the DP settled calmly on purpose.
    tolerance = 1e-3 * problem.price_scale * (problem.window_kwh[1] - problem.window_kwh[0])
    batch = max(_BATCH_NUMBERS // (start.tiers.price[:_BATCH_SLOTS].size * rollout.supply_kw.shape[1]), 1)

    def mean_costs(genes: Array) -> Array:
        courses = (genome.course(genes[first : first + batch]) for first in range(0, len(genes), batch))
        return np.concatenate([rollout.costs(course, end_cost).mean(axis=1) for course in courses])

    found = aro.minimise(
        mean_costs,
        -np.ones(genome.size),
        np.ones(genome.size),
        population=population,
        iterations=planner.iterations or (300 if outlook.is_certain else 30),
        seed=rng,
        start=genome.first_rabbits(population, rng),
        stall=_patience(problem),
        tolerance=tolerance,
        time_limit_s=planner.time_limit_s,
    )
    history = np.append(before, np.minimum(found.history, before))
    if found.cost < before - tolerance:
        better = genome.schedule(found.x)
        if outlook.is_certain or _holds_up(problem, start, better, end_cost, rng):
            return better, history
    return start, np.full(len(history), before)


def _patience(problem: Problem) -> int:
    return 40 if problem.outlook.is_certain and problem.has_hidden_costs else 4


def _holds_up(problem: Problem, start: Schedule, better: Schedule, end_cost: Curve, rng: np.random.Generator) -> bool:
    """Whether the gain is still there, by two standard errors, on scenarios the search never saw."""
    parts = 1 if start.tiers.price.size * _HELD_OUT < _BATCH_NUMBERS / 2 else 4
    fresh = (Rollout(problem, *problem.outlook.paths(_HELD_OUT // parts, rng)) for _ in range(parts))
    gains = np.hstack([each.costs(each.of(start), end_cost) - each.costs(each.of(better), end_cost) for each in fresh])
    return bool(gains.mean() > 2 * gains.std() / np.sqrt(_HELD_OUT))
