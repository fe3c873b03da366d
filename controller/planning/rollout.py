"""Plays many candidate schedules through many scenarios at once, and prices each in full."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from controller.model import ageing, grid
from controller.model.arrays import Array, Values
from controller.model.balance import balance_of
from controller.model.battery import soc_after
from controller.model.demand import DemandMeter
from controller.planning.lookahead import Moment, best_power_kw
from controller.planning.problem import Curve, Problem
from controller.planning.schedule import Schedule, band_power_kw, rooms_kw, wanted_kw
from controller.planning.terms import Peak


class Course(NamedTuple):
    """Arrays are slots x candidates x scenarios; `soc` has one more row, for the start."""

    soc: Array
    battery_kw: Array
    curtail_kw: Array
    grid_kw: Array


class Rollout:
    def __init__(self, problem: Problem, sources_kw: Mapping[str, Array], load_kw: Array) -> None:
        """Each source and the load are planned slots x scenarios."""
        self.problem, self.supply_kw, self.load_kw = problem, np.asarray(sum(sources_kw.values())), load_kw
        self.balance = balance_of(problem.site, sources_kw, load_kw)
        outlook, count = problem.outlook, problem.outlook.planned
        self._hours = outlook.hours[:count, None, None]
        self._terms = problem.terms_with(Peak()).at(np.s_[:count, None, None])
        self._meter = DemandMeter(problem.site, outlook.edges_s[: count + 1]) if problem.demand_per_kw else None

    @classmethod
    def expected(cls, problem: Problem) -> "Rollout":
        """The one scenario in which supply and load turn out as expected."""
        outlook, count = problem.outlook.expected(), problem.outlook.planned
        return cls(problem, {name: kw[:count] for name, kw in outlook.sources_kw.items()}, outlook.load_kw[:count])

    def rooms_kw(self, schedule: Schedule) -> tuple[Array, Array]:
        """Slots x segments x 1 x scenarios."""
        site = self.problem.site
        charge, discharge = rooms_kw(site, site.battery, schedule.tiers, slice(None), self.balance)
        return charge[:, :, None], np.minimum(discharge, schedule.max_discharge_kw)[:, :, None]

    def of(self, schedule: Schedule) -> Course:
        if schedule.cost_to_go is not None:
            return self._looking_ahead(schedule)
        charge_to, discharge_to = schedule.levels_in(self.supply_kw)
        return self.follow((charge_to[:, :, None], discharge_to[:, :, None]), self.rooms_kw(schedule), schedule.peak.kw)

    def _looking_ahead(self, schedule: Schedule) -> Course:
        """For the first scenario only."""
        site, resting, socs, powers_kw = self.problem.site, self.problem.outlook.resting, [self.problem.soc], []
        battery = site.battery
        for slot, hours in enumerate(self._hours.ravel().tolist()):
            balance, supply_kw = self.balance.at((slot, 0)), self.supply_kw.item(slot, 0)
            now = Moment(slot, battery, socs[-1], battery.soc_floor, battery.soc_max, balance, supply_kw, hours)
            rests = resting is not None and resting[slot]
            powers_kw.append(0.0 if rests else best_power_kw(site, schedule, schedule.tiers.at(slot), now))
            socs.append(float(soc_after(battery, now.soc, powers_kw[-1], hours)))
        return self.settle(np.array(socs)[:, None, None], np.array(powers_kw)[:, None, None], schedule.peak.kw)

    def follow(self, levels: tuple[Array, Array], rooms: tuple[Array, Array], peak_kw: Values) -> Course:
        """Levels and rooms are slots x segments x candidates x scenarios."""
        battery, (count, scenarios) = self.problem.site.battery, self.supply_kw.shape
        soc = np.full((count + 1, levels[0].shape[2], scenarios), self.problem.soc)
        power_kw = np.empty_like(soc[1:])
        charge_to, discharge_to = levels
        for slot, hours in enumerate(self._hours.ravel().tolist()):
            pairs = (charge_to[slot], discharge_to[slot]), (rooms[0][slot], rooms[1][slot]), (hours, hours)
            power_kw[slot] = band_power_kw(*wanted_kw(battery, soc[slot], *pairs))
            soc[slot + 1] = soc_after(battery, soc[slot], power_kw[slot], hours)
        return self.settle(soc, power_kw, peak_kw)

    def settle(self, soc: Array, power_kw: Array, peak_kw: Values) -> Course:
        """Add the curtailment and grid flow that go with this use of the battery."""
        balance = self.balance.at(np.s_[:, None])
        buy, sell, steps = self._terms
        standby_kw = self.problem.site.battery.standby_kw * (power_kw == 0)
        balance = balance._replace(net_kw=balance.net_kw + standby_kw)
        curtail_kw = grid.curtailment_kw(self.problem.site, balance, power_kw, buy, sell, steps, peak_kw)
        return Course(
            soc, power_kw, curtail_kw, (self.load_kw - self.supply_kw)[:, None] - power_kw + standby_kw + curtail_kw
        )

    def costs(self, course: Course, end_cost: Curve) -> Array:
        """Energy, penalty, wear, demand charge and what is left: candidates x scenarios."""
        site, soc = self.problem.site, course.soc
        flow = self._hours * self._terms.cost_per_h(course.grid_kw)
        wear = ageing.cost_per_fade(site.battery) * ageing.fade(site.battery, soc[:-1], soc[1:], self._hours)
        total: Array = (flow + wear).sum(axis=0) + end_cost(soc[-1])
        if self._meter:
            rise_kw = self._meter.rise_kw(np.moveaxis(course.grid_kw, 0, -1), self.problem.peak_kw)
            total = total + self.problem.demand_per_kw * rise_kw.sum(axis=-1)
        return total
