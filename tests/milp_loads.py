"""A MILP for a battery and flexible loads, within one day from midnight UTC. It shares no code with the planner."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


def optimum(site, data, soc):
    """The least cost, less the worth of what loads with a worth take. The battery ends no lower than it starts."""
    b, n, h = site.battery, len(data), data.hours[0]
    cost, low, high, whole, rows = [], [], [], [], []

    def new(count, most, price=0.0, integer=False, least=0.0):
        for values, value in ((cost, price), (low, least), (high, most), (whole, integer)):
            values.extend(np.broadcast_to(value, count))
        return list(range(len(cost) - count, len(cost)))

    wear = b.cost_per_kwh * b.fade_per_cycle / (1 - b.soh_min) / b.discharge_efficiency
    charge, discharge = new(n, b.max_charge_kw), new(n, b.max_discharge_kw, h * wear)
    bought, sold = new(n, site.grid.import_limit_kw or 99, h * data.buy), new(n, 99, -h * data.sell)
    energy = new(n, b.soc_max * b.capacity_kwh, least=np.append(np.full(n - 1, b.soc_min), soc) * b.capacity_kwh)
    [peak], taken = new(1, 99, site.tariff.demand_charge_per_kw), [[] for _ in range(n)]
    for load in site.loads.values():
        slots, kw = range(round(load.start / 60 / h), round(load.end / 60 / h)), load.power_kw
        if load.kind == "block":
            length = round(load.energy_kwh / kw / h)
            starts = new(len(slots) - length + 1, 1, integer=True)
            rows.append(([(start, 1) for start in starts], 1, 1))
            for start, first in zip(starts, slots, strict=False):
                for slot in range(first, first + length):
                    taken[slot].append((start, -kw))
            continue
        shares = new(len(slots), 1, -h * kw * (load.value_per_kwh or 0), load.kind == "switch")
        for share, slot in zip(shares, slots, strict=True):
            taken[slot].append((share, -kw))
            if load.min_kw:
                [on] = new(1, 1, integer=True)
                rows += [([(share, 1), (on, -1)], -1, 0), ([(share, kw), (on, -load.min_kw)], 0, 99)]
        if load.energy_kwh:
            rows.append(([(share, kw * h) for share in shares], load.energy_kwh, load.energy_kwh))
    for t, net in enumerate(data.load_kw - data.wind_kw):
        rows.append(([(bought[t], 1), (sold[t], -1), (discharge[t], 1), (charge[t], -1), *taken[t]], net, net))
        moved = [(energy[t], 1), (charge[t], -h * b.charge_efficiency), (discharge[t], h / b.discharge_efficiency)]
        rows.append(([*moved, (energy[t - 1], -1)], 0, 0) if t else (moved, soc * b.capacity_kwh, soc * b.capacity_kwh))
        rows.append(([(bought[t], 1), (peak, -1)], -99, 0))
    matrix = np.zeros((len(rows), len(cost)))
    for row, (terms, _, _) in enumerate(rows):
        for column, factor in terms:
            matrix[row, column] = factor
    limits = LinearConstraint(matrix, [row[1] for row in rows], [row[2] for row in rows])
    result = milp(cost, constraints=limits, bounds=Bounds(low, high), integrality=whole, options={"mip_rel_gap": 1e-4})
    assert result.success, result.message
    return result.fun
