"""The fast recursion for the worth of stored energy, against the slow and obvious one."""

import numpy as np
import pytest

from controller.forecast import Outlook, lattice
from controller.planning.problem import Problem
from controller.planning.terms import Peak
from controller.planning.value_function import CELLS, marginal_values
from tests.builders import make_site, random_data


def slow_cost_to_go(site, outlook, energies):
    """After the first slot, by state of the supply in it and by stored energy. Every move is tried."""
    battery, states = site.battery, outlook.supply_kw.shape[1]
    wear = battery.cost_per_kwh * battery.fade_per_cycle / (1 - battery.soh_min)
    gain = energies[None, :] - energies[:, None]  # from x to
    power = np.where(gain > 0, -gain / battery.charge_efficiency, -gain * battery.discharge_efficiency)
    allowed = (power <= battery.max_discharge_kw) & (-power <= battery.max_charge_kw)
    cost_to_go = np.zeros((states, len(energies)))
    for slot in range(outlook.planned - 1, 0, -1):
        best = np.zeros_like(cost_to_go)
        for state in range(states):
            for load_kw in outlook.load_kw[slot]:
                grid = load_kw - outlook.supply_kw[slot, state] - power
                cost = np.where(grid > 0, outlook.buy[slot], outlook.sell[slot]) * grid + wear * np.maximum(-gain, 0)
                best[state] += (
                    np.where(allowed, cost + cost_to_go[state], np.inf).min(axis=1) / outlook.load_kw.shape[1]
                )
        cost_to_go = lattice.transitions(states, outlook.persistence[slot : slot + 1])[0] @ best
    return cost_to_go


@pytest.mark.parametrize("seed", range(3))
def test_the_marginal_value_is_the_slope_of_the_cost_to_go(seed):
    site, data = make_site(), random_data(seed, 16)
    wind_kw = np.maximum(data.wind_kw[:, None] + 0.5 * lattice.scores(5), 0)
    load_kw = data.load_kw[:, None] * [0.6, 1.0, 1.4]
    outlook = Outlook(data.edges_s, 16, wind_kw, load_kw, data.buy, data.sell, np.full(16, 0.8))
    worth = marginal_values(Problem(site, outlook, 0.5, end_soc=0.0), Peak())[0]
    slow = slow_cost_to_go(site, outlook, np.linspace(1, 9, 4 * CELLS + 1))[:, ::4]
    assert np.cumsum(worth, axis=1) * 8 / CELLS == pytest.approx(slow[:, :1] - slow[:, 1:], abs=0.025)
