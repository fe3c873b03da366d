"""Capacity and losses, fitted together to stretches between two steps of the SOC.

Over a stretch, with x the power over the larger rating and sums taken while the inverter runs:

    soh capacity (SOC before - SOC after) = configured energy at the cells + idle sum(h) + linear sum(x h)
                                            + square sum(x^2 h) + drain hours

Divided by soh, that is linear in five unknowns. Only the round trip's loss shows at the terminals, so whatever loss
the site file does not account for is taken to be the same both ways.
"""

from typing import Any, NamedTuple

import numpy as np

from controller.config.plant import Battery
from controller.control.types import Interval
from controller.model.arrays import Array
from controller.model.battery import efficiencies, lead_acid_terminals
from controller.model.calendar import HOUR_S

_STRETCH_SHARE = 0.25  # of the capacity, moved either way
_STRETCH_H = 12.0
_JUMP_SOC = 0.06  # between two readings: a recalibration
_PINNED_SOC = 0.005  # this near an end, a BMS holds its SOC while energy still flows
_NOISE_SHARE = 0.05  # of the rating: below it, the command says better than the reading which way power flows
_LEAST_SCATTER_SOC = 0.003
_MAD_TO_SD, _BIWEIGHT_SDS, _REWEIGHTINGS = 1.4826, 4.685, 6
# Of 1 / soh, and of idle, linear, square and drain as shares of the rating.
_PRIOR_SD = np.array([0.5, 0.015, 0.05, 0.04, 0.003])

_NEARLY_NOTHING = np.array([0.3, -1.2, 1.0])  # 0.3 - 1.2 x + x^2 is within 0.1 of zero for x from 0.2 to 1


class Stretch(NamedTuple):
    soc_before: float
    soc_after: float
    hours: float
    resting_kwh: float
    charge_h: float
    charge_kwh: float
    charge_kw2h: float
    discharge_h: float
    discharge_kwh: float
    discharge_kw2h: float


class Stretches:
    """Cuts intervals into stretches. Energy decides when one is long enough, so noise in the SOC cannot bias it."""

    def __init__(self, battery: Battery) -> None:
        self._enough_kwh, self._noise_kw = _STRETCH_SHARE * battery.capacity_kwh, _NOISE_SHARE * rated_kw(battery)
        self._capacity_kwh, self._last_soc = battery.capacity_kwh, 0.0
        self._from_soc: float | None = None
        self._sums = [0.0] * 8  # a Stretch from `hours` on

    def add(self, interval: Interval, told_kw: float, follows_on: bool) -> Stretch | None:
        soc, last_soc, kw, hours = interval.soc, self._last_soc, interval.battery_kw, interval.seconds / HOUR_S
        self._last_soc, sums = soc, self._sums
        if not (follows_on and abs(soc - last_soc) < _JUMP_SOC and _PINNED_SOC < soc < 1 - _PINNED_SOC):
            self._from_soc = None
            return None
        sums[0] += hours
        if way_kw := kw if abs(kw) > self._noise_kw else told_kw:
            at, size_kw = (5, kw) if way_kw > 0 else (2, -kw)
            sums[at] += hours
            sums[at + 1] += size_kw * hours
            sums[at + 2] += kw * kw * hours
        else:
            sums[1] += kw * hours
        begun = self._from_soc
        if soc == last_soc or (begun is not None and sums[3] + sums[6] < self._enough_kwh and sums[0] < _STRETCH_H):
            return None
        # As a rounded SOC steps the true one is half way, and on average that was half an interval ago.
        self._from_soc, self._sums = (soc + last_soc - kw * hours / self._capacity_kwh) / 2, [0.0] * 8
        return None if begun is None else Stretch(*(round(each, 4) for each in (begun, self._from_soc, *sums)))


class Fit(NamedTuple):
    soh: float
    soh_error: float  # standard errors
    extra: Array  # (3,) idle, linear and square beyond the configured, as shares of the rating
    covariance: Array  # (3, 3) of `extra`

    def loss_error(self, share: float) -> float:
        """Of the loss as a share of the power, at this share of the rating."""
        terms = np.array([1 / share, 1.0, share])
        return float(np.sqrt(terms @ self.covariance @ terms))


def rated_kw(battery: Battery) -> float:
    return max(battery.max_charge_kw, battery.max_discharge_kw) or 1.0


def _configured_kwh(battery: Battery, each: Any) -> Array:
    """Drawn from the cells, by the site file. `each` is a Stretch of arrays."""

    def lost_kwh(loss: tuple[float, ...], rating_kw: float, hours: Array, kwh: Array, kw2h: Array) -> Array:
        return loss[0] * hours + loss[1] * kwh / (rating_kw or 1.0) + loss[2] * kw2h / (rating_kw or 1.0) ** 2

    into, out_of = battery.charge_efficiency, battery.discharge_efficiency
    if battery.chemistry == "lead-acid":
        soc = (each.soc_before + each.soc_after) / 2
        into = battery.nominal_v / lead_acid_terminals(battery, soc, -1.0)[0]  # type: ignore[assignment]
        out_of = lead_acid_terminals(battery, soc, 1.0)[0] / battery.nominal_v  # type: ignore[assignment]
    stored = each.charge_kwh - lost_kwh(battery.charge_loss_kw, battery.max_charge_kw, *each[4:7])
    drawn = each.discharge_kwh + lost_kwh(battery.discharge_loss_kw, battery.max_discharge_kw, *each[7:])
    # At rest the reading is the inverter's standby draw, which does not reach the cells, and noise.
    return np.asarray(drawn / out_of - stored * into + each.resting_kwh + battery.standby_kw * _resting_h(each))


def _resting_h(each: Any) -> Any:
    return each.hours - each.charge_h - each.discharge_h


def fit(battery: Battery, stretches: list[Stretch]) -> Fit | None:
    """Least squares with the site file as a prior, and Tukey's biweight against recalibrations."""
    each: Any = Stretch(*np.array(stretches).T)
    rating_kw = rated_kw(battery)
    columns = (
        _configured_kwh(battery, each),
        (each.charge_h + each.discharge_h) * rating_kw,
        each.charge_kwh + each.discharge_kwh,
        (each.charge_kw2h + each.discharge_kw2h) / rating_kw,
        each.hours * rating_kw,
    )
    x, drop = np.column_stack(columns) / battery.capacity_kwh, each.soc_before - each.soc_after  # (n, 5), (n,)
    prior, firmness = np.array([1 / battery.soh, 0, 0, 0, 0]), np.diag(_PRIOR_SD**-2)
    weights, scatter = np.ones(len(drop)), _JUMP_SOC
    for _ in range(_REWEIGHTINGS):
        weighted = x.T * (weights / scatter**2)
        covariance = np.linalg.inv(weighted @ x + firmness)
        found = covariance @ (weighted @ drop + firmness @ prior)
        misses = np.abs(drop - x @ found)
        scatter = max(_MAD_TO_SD * float(np.sort(misses)[len(misses) // 2]), _LEAST_SCATTER_SOC)
        weights = np.maximum(1 - (misses / (_BIWEIGHT_SDS * scatter)) ** 2, 0.0) ** 2
    if not found[0] > 0:
        return None
    soh = float(1 / found[0])
    return Fit(soh, float(np.sqrt(covariance[0, 0])) * soh**2, found[1:4] * soh, covariance[1:4, 1:4] * soh**2)


def with_losses(battery: Battery, found: Fit) -> Battery:
    """The battery with the fitted losses. A linear loss below zero becomes a better efficiency."""
    keys, rating_kw = dict[str, Any](), rated_kw(battery)
    for way, sign in (("charge", -1), ("discharge", 1)):
        own_kw, efficiency = getattr(battery, f"max_{way}_kw") or 1.0, getattr(battery, f"{way}_efficiency")
        extra_kw = found.extra * rating_kw * (own_kw / rating_kw) ** np.arange(3) * efficiency**sign
        loss_kw = extra_kw + getattr(battery, f"{way}_loss_kw")
        for term in (0, 2):  # idle and square may not be negative, so the other terms take that up
            loss_kw -= min(loss_kw[term], 0.0) / _NEARLY_NOTHING[term] * _NEARLY_NOTHING
        idle, linear, square = (round(float(kw), 4) for kw in loss_kw)
        keys[f"{way}_loss_kw"] = max(idle, 0.0), max(linear, 0.0), max(square, 0.0)
        keys[f"{way}_efficiency"] = min(efficiency * (1 - min(linear, 0.0) / own_kw), 1.0)
    return battery.model_copy(update=keys)


def round_trip(battery: Battery, share: float) -> float:
    """Energy out over energy in, both at this share of their rating."""
    into, out_of = efficiencies(
        battery.model_copy(update={"charge_loss_kw": (0, 0, 0), "discharge_loss_kw": (0, 0, 0)})
    )
    charge, discharge = (
        (idle / share + linear + square * share) / (rating_kw or 1.0)
        for (idle, linear, square), rating_kw in (
            (battery.charge_loss_kw, battery.max_charge_kw),
            (battery.discharge_loss_kw, battery.max_discharge_kw),
        )
    )
    return into * out_of * max(1 - charge, 0.0) / (1 + discharge)
