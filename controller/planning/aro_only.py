"""The published method, unaided: ARO alone finds one SOC path for the expected supply and load."""

import numpy as np

from controller.model.arrays import Array, clip
from controller.model.battery import power_to_reach_kw, soc_after, usable_kwh
from controller.model.grid import limit_steps
from controller.model.limits import NO_LIMITS
from controller.planning import aro
from controller.planning.moves import end_cost, flow_cost_per_h, slot_moves, stored_kwh
from controller.planning.problem import Curve, Problem
from controller.planning.rollout import Course, Rollout
from controller.planning.schedule import Schedule
from controller.planning.terms import Peak, Terms

_ROUNDING = 1e-9


class PriceGenome:
    """Genes set what stored energy is worth in each slot; the slot makes its best move at that marginal value.

    Raw SOC values make poor genes: the best path sits on the cost's kinks, which a random search
    never hits. Here every move is a kink or runs into an SOC limit. The marginal value is a sum of genes
    for the whole horizon, for long blocks and for short ones, so one gene can shift many slots.
    """

    def __init__(self, problem: Problem, peak: Peak) -> None:
        outlook, count = problem.outlook, problem.outlook.planned
        self._hours = outlook.hours[:count]
        terms = problem.terms_with(peak).at(slice(count))
        self.rollout, self._problem, self._peak = Rollout(problem), problem, peak
        moves = slot_moves(problem.site, problem.balance.at(slice(count)), terms, self._hours)
        self._power_kw, self._gain_kwh, self._cost = (kinks[..., None] for kinks in moves)
        widths = np.diff(moves.gain_kwh, axis=0)
        slopes = np.sort(np.diff(moves.cost, axis=0)[widths > 1e-9] / widths[widths > 1e-9])
        lowest, highest = slopes.min(initial=0) - problem.price_scale, slopes.max(initial=0) + problem.price_scale
        self._marginal_values = np.concatenate([[lowest], slopes, [highest]])
        sizes = sorted({1, min(count, 4), min(count, 12), min(count, 48)})
        self._blocks = [sum(sizes[:k]) + np.arange(count) * size // count for k, size in enumerate(sizes)]
        self.size = sum(sizes)
        self._range_kw = _holding_range_kw(problem, moves.power_kw)
        self._floor, self._ceiling = _corridor(problem, *stored_kwh(problem.site, self._range_kw, self._hours))

    def course(self, genes: Array) -> Course:
        battery = self._problem.site.battery
        rank = sum(genes.T[block] for block in self._blocks) / 2
        marginal_value = np.interp(rank, np.linspace(-1, 1, len(self._marginal_values)), self._marginal_values)
        best = (self._cost - marginal_value * self._gain_kwh).argmin(axis=0)
        chosen_kw = np.take_along_axis(self._power_kw, best[None], axis=0)[0]
        # For each slot: the most discharge that is allowed, the chosen move, and the most charge.
        highest_kw, lowest_kw = self._range_kw[..., None]
        moves_kw = np.stack(np.broadcast_arrays(highest_kw, chosen_kw, lowest_kw), axis=1)
        soc = np.full((len(moves_kw) + 1, len(genes)), self._problem.soc)
        for slot, hours in enumerate(self._hours.tolist()):
            lowest, target, highest = soc_after(battery, soc[slot], moves_kw[slot], hours)
            target = clip(clip(target, self._floor[slot], self._ceiling[slot]), lowest, highest)
            window = np.minimum(battery.soc_floor, soc[slot]), np.maximum(battery.soc_max, soc[slot])
            soc[slot + 1] = clip(target, *window)
        power_kw = power_to_reach_kw(battery, soc[:-1], soc[1:], self._hours[:, None])
        return self.rollout.settle(soc, power_kw, self._peak.kw)


def _holding_range_kw(problem: Problem, kinks_kw: Array) -> Array:
    """The highest and the lowest battery power that pass the hard limits least: 2 x slots."""
    count, free = kinks_kw.shape[1], np.zeros(len(problem.outlook.buy))
    terms = Terms(free, free, limit_steps(problem.site, NO_LIMITS, free, free, problem.hard_limits)).at(slice(count))
    excess = flow_cost_per_h(problem.site, problem.balance.at(slice(count)), kinks_kw, terms)
    holding_kw = np.where(excess <= excess.min(axis=0) + _ROUNDING * (1 + excess.max()), kinks_kw, np.nan)
    return np.array([np.nanmax(holding_kw, axis=0), np.nanmin(holding_kw, axis=0)])


def _corridor(problem: Problem, least_kwh: Array, most_kwh: Array) -> tuple[Array, Array]:
    """The SOCs after each slot from which the later slots can keep their gains between `least_kwh` and `most_kwh`.

    A random search would seldom find a path that prepares for a limit, so every path is kept within these. The end
    SOC is a floor too, as far as the limits leave room for it.
    """
    battery, full_kwh = problem.site.battery, usable_kwh(problem.site.battery)
    floor, ceiling = np.empty((2, len(most_kwh)))
    low, high = problem.end_soc or 0.0, battery.soc_max
    for slot in reversed(range(len(most_kwh))):
        floor[slot], ceiling[slot] = low, high = clip(np.array([low, high]), battery.soc_floor, battery.soc_max)
        low, high = low - most_kwh[slot] / full_kwh, high - least_kwh[slot] / full_kwh
    return floor, ceiling


def search(problem: Problem, peak: Peak) -> tuple[Schedule, Array]:
    """The schedule, and the best cost found after each iteration."""
    site = problem.site
    genome, ending = PriceGenome(problem, peak), end_cost(problem)
    ending = Curve(ending.x / usable_kwh(site.battery), ending.y)
    found = aro.minimise(
        lambda genes: genome.rollout.costs(genome.course(genes), ending),
        -np.ones(genome.size),
        np.ones(genome.size),
        population=site.planner.population or 50,
        iterations=site.planner.iterations or 1000,
        seed=site.planner.seed,
        stall=250,
        time_limit_s=site.planner.time_limit_s,
    )
    soc = genome.course(found.x[None]).soc[1:, 0]
    return Schedule.along(problem, soc, peak), found.history
