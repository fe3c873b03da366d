"""A farm's net present value, and the battery that makes it largest."""

from dataclasses import dataclass, replace

import numpy as np

from controller.model.arrays import Array
from controller.planning import SearchResult
from sim.studies import hawks, swarms
from sim.studies.expand.farm import Farm, Operation, Trader, yearly
from sim.studies.money import capital_recovery

# A battery covers shortfalls, so a higher bid may pay: each design takes the best of these quantile lifts.
LIFTS = (0.0, 0.08, 0.16)
_BATCH = 4


class Valuer:
    def __init__(self, farm: Farm) -> None:
        self.farm = farm = farm.within_its_life(LIFTS[-1])
        self._traders, settings, peak_kw = (
            [Trader(farm, lift) for lift in LIFTS],
            farm.settings,
            farm.site.turbine.peak_kw,
        )
        self.largest = np.array([settings.max_kwh or 4 * peak_kw, settings.max_kw or 0.6 * peak_kw])

    def _npv(self, energy_kwh: Array, power_kw: Array, operation: Operation) -> Array:
        settings, site = self.farm.settings, self.farm.site
        rate, years = settings.discount_rate, settings.years
        plant = site.turbine.peak_kw * settings.turbine_cost_per_kw + settings.transformer.cost
        cells = energy_kwh * site.battery.cost_per_kwh
        store = cells + power_kw * (energy_kwh > 0) * settings.battery_cost_per_kw
        # Cells are bought again as they wear out, and the life left in the last set is sold.
        life = np.maximum((1 - site.battery.soh_min) / np.maximum(yearly(operation.fade), 1e-9), 0.5)
        due = life[:, None] * np.arange(1, 2 * years + 1)
        renewals = ((due < years) * (1 + rate) ** -np.minimum(due, years)).sum(axis=1)
        salvage = (np.ceil(years / life) - years / life) * (1 + rate) ** -years
        income = yearly(operation.revenue) - settings.upkeep * plant - settings.battery_upkeep * store
        return np.asarray(income / capital_recovery(rate, years) - plant - store - cells * (renewals - salvage))

    def losses(self, points: Array) -> Array:
        """Minus the NPV of designs in the unit square of energy and power."""
        npvs = []
        for first in range(0, len(points), _BATCH):
            energy_kwh, power_kw = (points[first : first + _BATCH] * self.largest).T
            each = [self._npv(energy_kwh, power_kw, trader.operate(energy_kwh, power_kw)) for trader in self._traders]
            npvs.append(np.max(each, axis=0))
        return -np.concatenate(npvs)

    def best_operation(self, point: Array) -> Operation:
        energy_kwh, power_kw = (point * self.largest)[:, None]
        return max(
            (trader.operate(energy_kwh, power_kw) for trader in self._traders),
            key=lambda o: float(self._npv(energy_kwh, power_kw, o)[0]),
        )


@dataclass(frozen=True, eq=False)
class Job:
    farm: Farm
    penalty: float
    method: str  # "hho" or "scan"


def size_battery(job: Job) -> tuple[float, SearchResult]:
    """The NPV with no battery, and the search for the best one, which may be none."""
    settings = job.farm.settings.model_copy(update={"shortfall_penalty": job.penalty})
    valuer, nothing = Valuer(replace(job.farm, settings=settings)), np.zeros(2)
    bare = float(valuer.losses(nothing[None])[0])
    if job.method == "scan":
        found = swarms.scan(valuer.losses, (17, 11))
    else:
        found = hawks.minimise(valuer.losses, 2, settings.population, settings.iterations, settings.seed)
    return -bare, found if found.cost < bare - 1e-6 * abs(bare) else replace(found, x=nothing, cost=bare)
