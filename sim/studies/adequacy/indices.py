"""Loss-of-load indices: exactly by convolution, and by sequential Monte Carlo where there is storage."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from controller.config.sources import Turbine
from controller.model.arrays import Array
from controller.model.turbine import power_kw
from sim.studies.adequacy.system import Units
from sim.studies.storage import bounded_sums
from sim.studies.wind import Climate, normal_scores

# Simulated hours in one batch, which bounds the memory.
BATCH_HOURS = 1_100_000
_SCORES = np.linspace(-6, 6, 12_001)
SOC_BINS = 10


@dataclass(frozen=True, eq=False)
class System:
    units: Sequence[Units]
    load_mw: Array
    turbine: Turbine  # rated at 1
    climates: Sequence[Climate]
    mixing: Array
    wind_mw: float
    persistence: float
    soc_min: float

    def wind(self, independent: Array) -> Array:
        """Total output in MW, for independent normal scores with the farms along the last axis."""
        total = np.zeros(independent.shape[:-1])
        for climate, mix in zip(self.climates, self.mixing.T, strict=True):
            table = power_kw(self.turbine, climate.speeds_ms(_SCORES)) * self.wind_mw / len(self.climates)
            total += table.take((independent @ mix * 1000 + 6000.5).astype(np.intp), mode="clip")
        return total


def exact(system: System) -> tuple[float, float]:
    """LOLE in hours and LOEE in MWh over the load's span, with no storage. Wind enters by quasi-random integration."""
    levels, chances = np.zeros(1), np.ones(1)
    # Odd sizes could give more levels than fit in memory, so they are held to a fine grid.
    grain = 10 ** np.floor(np.log10(sum(units.mw * units.count for units in system.units)) - 5)
    for kind in system.units:
        for _ in range(kind.count):
            levels, place = np.unique(np.append(levels, levels + round(kind.mw / grain)), return_inverse=True)
            chances = np.bincount(
                place, np.append(chances * kind.outage_rate, chances * (1 - kind.outage_rate))
            ).astype(float)
    levels = np.round(levels * grain, 8)
    below, below_mw = np.append(0, chances.cumsum()), np.append(0, (chances * levels).cumsum())
    winds, shares = np.zeros(1), np.ones(1)
    if system.wind_mw:
        wind_mw = system.wind(qmc.MultivariateNormalQMC(np.zeros(len(system.climates)), seed=0).random(2**16))
        _, place, counts = np.unique(np.round(200 * wind_mw / system.wind_mw), return_inverse=True, return_counts=True)
        winds, shares = np.bincount(place, wind_mw) / counts, counts / counts.sum()
    lole = loee = 0.0
    for wind, share in zip(winds, shares, strict=True):
        need = system.load_mw - wind
        short = np.searchsorted(levels, need, side="left")
        lole, loee = lole + share * below[short].sum(), loee + share * (below[short] * need - below_mw[short]).sum()
    return float(lole), float(loee)


def available_mw(units: Sequence[Units], hours: int, years: int, rng: np.random.Generator) -> Array:
    """Hours x years. Each generator alternates between up and down, from its long-run state."""
    changes = np.zeros((hours + 1, years))
    for kind in units:
        year = np.repeat(np.arange(years), kind.count)
        up, hour = rng.random(len(year)) >= kind.outage_rate, np.zeros(len(year), dtype=np.intp)
        np.add.at(changes[0], year, kind.mw * up)
        while len(year):
            hour, up = hour + rng.geometric(1 / np.where(up, kind.mttf_h, kind.mttr_h)), ~up
            year, up, hour = year[hour < hours], up[hour < hours], hour[hour < hours]
            np.add.at(changes, (hour, year), np.where(up, kind.mw, -kind.mw))
    return np.round(changes[:-1].cumsum(axis=0), 8)


class Batch(NamedTuple):
    system: System
    storages_mwh: Sequence[float]
    years: int
    seed: tuple[int, int]


def simulate(batch: Batch) -> Array:
    """Storages x years x (hours short, MWh short, MWh stored, then hours in each tenth of SOC).

    Storage starts full, charges only from wind that the load does not need, and has no losses or power limit.
    """
    system, hours, rng = batch.system, len(batch.system.load_mw), np.random.default_rng(batch.seed)
    margin_mw, wind_mw = available_mw(system.units, hours, batch.years, rng) - system.load_mw[:, None], np.zeros(1)
    if system.wind_mw:
        wind_mw = system.wind(normal_scores((hours, batch.years, len(system.climates)), system.persistence, rng))
    margin_mw += wind_mw
    offered_mw, results = np.minimum(margin_mw, wind_mw), np.zeros((len(batch.storages_mwh), batch.years, 3 + SOC_BINS))
    for result, full_mwh in zip(results, batch.storages_mwh, strict=True):
        short_mw = -margin_mw
        if full_mwh:
            stored_mwh = bounded_sums(full_mwh, offered_mw, system.soc_min * full_mwh, full_mwh)
            charged_mwh = np.diff(stored_mwh, axis=0)
            short_mw, result[:, 2] = short_mw + np.minimum(charged_mwh, 0), np.maximum(charged_mwh, 0).sum(axis=0)
            tenth = np.minimum((stored_mwh[1:] * (SOC_BINS / full_mwh) + 1e-9).astype(np.intp), SOC_BINS - 1)
            counts = np.bincount((tenth + SOC_BINS * np.arange(batch.years)).ravel(), minlength=SOC_BINS * batch.years)
            result[:, 3:] = counts.reshape(-1, SOC_BINS)
        result[:, 0], result[:, 1] = (short_mw > 1e-9).sum(axis=0), np.maximum(short_mw, 0).sum(axis=0)
    return results
