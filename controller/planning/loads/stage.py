"""The site as the loads' planner sees it: fewer slots far ahead, a convex price of grid power, and a plain battery."""

from typing import NamedTuple

import numpy as np

from controller.config.loads import Load
from controller.forecast import lattice
from controller.model import ageing
from controller.model.arrays import Array, Index, Mask, clip
from controller.model.balance import balance_of, battery_range_kw
from controller.model.battery import efficiencies, usable_kwh
from controller.model.calendar import HOUR_S
from controller.model.loads import Need
from controller.planning.moves import end_cost
from controller.planning.problem import Curve, Problem
from controller.planning.schedule import price_segments
from controller.planning.terms import Peak

_FINE_S = 3 * HOUR_S  # of an uncertain plan; it is made anew long before the rest is used
_TAIL_STEP_S = 2 * HOUR_S
# A surplus is taken when it comes, whatever the plan said. So the plan loses little by counting on less than is
# expected.
_CAUTIOUS_SCORE = -0.35
_LEAST_SCALE = 1e-3  # of the dearest kWh
_UNMET = 50.0  # times the usual price: what each kWh of a need that is not met costs


class Stage(NamedTuple):
    """Grid power is `least_kw` plus so much of each segment's width, cheapest first.

    Arrays are slots, or slots x segments.
    """

    edges_s: Array
    slot_of: Index  # for each of the outlook's slots that is covered
    net_kw: Array
    least_kw: Array
    width_kw: Array
    price: Array
    beyond_limit: Mask  # by segment: those beyond an import limit
    above_peak: Mask  # the segments that count towards a peak that is still to be chosen
    peak_price: float
    most_in_kw: Array
    most_out_kw: Array
    efficiencies: tuple[float, float]
    wear: float
    stored_kwh: float  # from the floor, like `ending`
    ending: Curve
    unmet_price: float
    price_scale: float

    @property
    def hours(self) -> Array:
        return np.diff(self.edges_s) / HOUR_S


class Job(NamedTuple):
    """One need, laid over the slots."""

    need: Need
    load: Load
    most_kw: Array  # the mean power in each slot, if it ran whenever its window is open
    kwh: float
    runs_kw: Array | None  # for a block: its mean power in each slot, for each start that it may have

    @property
    def least_share(self) -> float:
        """Of its power, while it is on."""
        return self.load.min_kw / self.load.power_kw if self.load.kind == "variable" else 1.0


def stage_of(problem: Problem, peak: Peak) -> Stage:
    site, outlook = problem.site, problem.outlook
    # Where energy is all but free, the other costs would be too large beside it for the solver's precision.
    scale = max(problem.price_scale, _LEAST_SCALE * problem.dearest_per_kwh)
    count = problem.slots_seen
    slot_of, hours = _coarse_slots(problem, count), outlook.hours[:count]
    firsts = np.flatnonzero(np.diff(slot_of, prepend=-1))

    def mean(values: Array) -> Array:
        weights = hours.reshape(-1, *[1] * (np.ndim(values) - 1))
        return np.asarray(np.add.reduceat(values * weights, firsts) / np.add.reduceat(weights, firsts))

    sources_kw = {name: _cautious_kw(kw[:count]) for name, kw in outlook.sources_kw.items()}
    balance = balance_of(site, sources_kw, outlook.load_kw[:count].mean(axis=1))
    net_kw, shed_kw = np.asarray(balance.net_kw), np.reshape(balance.sheddable_kw, (-1, 1))
    # A certain plan chooses its peak together with the loads.
    chooses_peak = outlook.is_certain and problem.demand_per_kw > 0
    segments = price_segments(site, problem.terms_with(Peak(peak.kw, 0.0) if chooses_peak else peak).at(slice(count)))
    loads_kw = sum(load.power_kw for load in site.loads.values())
    # A little wider than grid power can be, so that each slot's marginal price is that of a segment.
    least_kw = np.minimum(net_kw, 0.0) - site.battery.max_discharge_kw - loads_kw / 100
    most_kw = np.maximum(net_kw, 0.0) + site.battery.max_charge_kw + 1.01 * loads_kw
    lower_kw, upper_kw = (
        clip(edge - sheds * shed_kw, least_kw[:, None], most_kw[:, None])
        for edge, sheds in ((segments.lower_kw, segments.lower_sheds), (segments.upper_kw, segments.upper_sheds))
    )
    unmet_price = _UNMET * scale + 8 * problem.demand_per_kw
    # A load is shed before a grid limit is broken, and selling dearer than buying earns nothing more by a load.
    beyond_limit = np.array([name.startswith("over_import") for name in segments.names])
    price = np.where(
        segments.importing,
        segments.price + 2 * unmet_price * beyond_limit,
        np.minimum(segments.price, segments.price[:, 1:2]),
    )
    above_peak = (
        segments.importing & (segments.lower_kw >= segments.lower_kw[:, [segments.names.index("peak")]])
        if chooses_peak
        else 0 * price
    )
    low_kw, high_kw = (kw + 0 * net_kw for kw in battery_range_kw(site, balance))
    if not (site.battery.export_to_grid or site.battery.worn_out):
        high_kw = np.full(count, site.battery.max_discharge_kw)  # it may feed the loads
    (floor_kwh, top_kwh), ending = problem.window_kwh, end_cost(problem)
    return Stage(
        outlook.edges_s[np.append(firsts, count)],
        slot_of,
        mean(net_kw),
        mean(least_kw),
        mean(np.maximum(upper_kw - lower_kw, 0.0)),
        mean(price),
        beyond_limit,
        mean(np.asarray(above_peak, dtype=float)) > 0,
        problem.demand_per_kw * chooses_peak,
        mean(-low_kw),
        mean(high_kw),
        efficiencies(site.battery),
        ageing.wear_per_kwh(site.battery),
        min(max(problem.soc * usable_kwh(site.battery), floor_kwh), top_kwh) - floor_kwh,
        Curve(ending.x - floor_kwh, ending.y),
        unmet_price,
        scale,
    )


def _cautious_kw(by_state_kw: Array) -> Array:
    return lattice.interpolate(by_state_kw, np.array([_CAUTIOUS_SCORE]))[:, 0]


def _coarse_slots(problem: Problem, count: int) -> Index:
    outlook = problem.outlook
    starts_s, slot = outlook.edges_s[:count], np.arange(count)
    fine = slot < outlook.planned if outlook.is_certain else starts_s < (starts_s[0] + _FINE_S) // HOUR_S * HOUR_S
    block = np.where(slot < outlook.planned, starts_s // HOUR_S, -(starts_s // _TAIL_STEP_S))
    # A mean over a change of limit would let a load pass the tighter one.
    limits_kw = np.minimum(problem.site_limits, problem.operator_limits)[:, :count]
    changes = np.append(False, (limits_kw[:, 1:] != limits_kw[:, :-1]).any(axis=0))
    return np.asarray(np.cumsum(fine | changes | (np.diff(block, prepend=np.nan) != 0)) - 1)


def _overlap_h(edges_s: Array, start_s: Array | float, end_s: Array | float) -> Array:
    return np.asarray(np.maximum(np.minimum(edges_s[1:], end_s) - np.maximum(edges_s[:-1], start_s), 0.0) / HOUR_S)


def job_of(stage: Stage, need: Need, load: Load, is_last: bool) -> Job | None:
    """`is_last`: nothing comes after these slots, so only what cannot wait beyond them is needed in them."""
    edges_s, hours, power_kw = stage.edges_s, stage.hours, load.power_kw
    start_s, end_s = max(need.start_s, edges_s[0]), need.end_s
    open_h, later_h = _overlap_h(edges_s, start_s, end_s), max(end_s - max(edges_s[-1], start_s), 0.0) / HOUR_S
    kwh = need.kwh
    if later_h and load.value_per_kwh is None and not (need.running and load.kind == "block"):
        kwh = kwh - power_kw * later_h if is_last else kwh * open_h.sum() / (open_h.sum() + later_h)
        kwh = need.kwh if load.kind == "block" and kwh > 0 and is_last else kwh
    if kwh <= 1e-6 or not open_h.any():
        return None
    if load.kind != "block":
        return Job(need, load, power_kw * open_h / hours, kwh, None)
    lasts_s = kwh / power_kw * HOUR_S
    latest_s = start_s if need.running else max(end_s - lasts_s, start_s)
    starts_s = np.unique([start_s, latest_s, *edges_s[(edges_s > start_s) & (edges_s < latest_s)]])[:, None]
    return Job(
        need, load, power_kw * open_h / hours, kwh, power_kw * _overlap_h(edges_s, starts_s, starts_s + lasts_s) / hours
    )
