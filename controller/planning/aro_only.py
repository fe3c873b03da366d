"""The published method, unaided: ARO alone finds one SOC path for the expected supply and load."""

import numpy as np

from controller.model.arrays import Array, clip
from controller.model.battery import power_to_reach_kw, soc_after, usable_kwh
from controller.planning import aro
from controller.planning.moves import end_cost, slot_moves
from controller.planning.problem import Curve, Problem
from controller.planning.rollout import Course, Rollout
from controller.planning.schedule import Schedule
from controller.planning.terms import Peak


class PriceGenome:
    """Genes set what stored energy is worth in each slot; the slot makes its best move at that marginal value.

    Raw SOC values make poor genes: the best path sits on the cost's kinks, which a random search
    never hits. Here every move is a kink or runs into an SOC limit. The marginal value is a sum of genes
    for the whole horizon, for long blocks and for short ones, so one gene can shift many slots.
    """

    def __init__(self, problem: Problem, peak: Peak) -> None:
        outlook, count, battery = problem.outlook, problem.outlook.planned, problem.site.battery
        self._hours = outlook.hours[:count]
        terms = problem.terms_with(peak).at(slice(count))
        self.rollout, self._problem, self._peak = Rollout.expected(problem), problem, peak
        moves = slot_moves(problem.site, problem.balance.at(slice(count)), terms, self._hours)
        self._power_kw, self._gain_kwh, self._cost = (kinks[..., None] for kinks in moves)
        widths = np.diff(moves.gain_kwh, axis=0)
        slopes = np.sort(np.diff(moves.cost, axis=0)[widths > 1e-9] / widths[widths > 1e-9])
        self._marginal_values = np.concatenate([[slopes.min(initial=0) - 1], slopes, [slopes.max(initial=0) + 1]])
        sizes = sorted({1, min(count, 4), min(count, 12), min(count, 48)})
        self._blocks = [sum(sizes[:k]) + np.arange(count) * size // count for k, size in enumerate(sizes)]
        self.size = sum(sizes)
        # The least SOC after each slot from which the end SOC can still be reached.
        later = np.append(np.cumsum(moves.gain_kwh[-1, :0:-1])[::-1], 0.0) / usable_kwh(battery)
        self._floor = clip((problem.end_soc or 0.0) - later, battery.soc_floor, battery.soc_max)

    def course(self, genes: Array) -> Course:
        battery = self._problem.site.battery
        rank = sum(genes.T[block] for block in self._blocks) / 2
        marginal_value = np.interp(rank, np.linspace(-1, 1, len(self._marginal_values)), self._marginal_values)
        best = (self._cost - marginal_value * self._gain_kwh).argmin(axis=0)
        chosen_kw = np.take_along_axis(self._power_kw, best[None], axis=0)[0]
        # For each slot: full discharge, the chosen move, and full charge.
        moves_kw = np.stack(np.broadcast_arrays(self._power_kw[0], chosen_kw, self._power_kw[-1]), axis=1)
        soc = np.full((len(moves_kw) + 1, len(genes)), self._problem.soc)
        for slot, hours in enumerate(self._hours.tolist()):
            lowest, target, highest = soc_after(battery, soc[slot], moves_kw[slot], hours)
            soc[slot + 1] = clip(clip(target, self._floor[slot], battery.soc_max), lowest, highest)
        power_kw = power_to_reach_kw(battery, soc[:-1], soc[1:], self._hours[:, None])
        return self.rollout.settle(soc[..., None], power_kw[..., None], self._peak.kw)


def search(problem: Problem, peak: Peak) -> tuple[Schedule, Array]:
    """The schedule, and the best cost found after each iteration."""
    site = problem.site
    genome, ending = PriceGenome(problem, peak), end_cost(problem, peak)
    ending = Curve(ending.x / usable_kwh(site.battery), ending.y)
    found = aro.minimise(
        lambda genes: genome.rollout.costs(genome.course(genes), ending)[:, 0],
        -np.ones(genome.size),
        np.ones(genome.size),
        population=site.planner.population or 50,
        iterations=site.planner.iterations or 1000,
        seed=site.planner.seed,
        stall=250,
        time_limit_s=site.planner.time_limit_s,
    )
    soc = genome.course(found.x[None]).soc[1:, 0, 0]
    return Schedule.along(problem, soc, peak), found.history
