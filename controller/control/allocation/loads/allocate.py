"""Shares the surplus out among the loads, and sheds them to the import limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from controller.config import Site
from controller.control.allocation.loads.appliance import Appliance
from controller.control.allocation.loads.targets import Aim

_ENOUGH = 0.75  # of its least or planned power keeps a load going that cannot be turned down
_TIE = 1e-4  # at the same price, a surplus that is here beats one that is forecast
_REACH = 0.05  # of a load's power: how much more it tries for, from a source that is held back
_TRIAL_S = 600.0  # between such tries by a load that cannot start small
_SHED_S = 60.0
_HEADROOM = 0.05  # of its power, that a load wants to spare before it starts under a limit
_SMALL_KW = 1e-6


class Scene(NamedTuple):
    """The rest of the site in this cycle."""

    site: Site  # with the operator's limits in it
    supply_kw: float
    sell: float
    # The battery's power, given the site's whole load and the part of that which is only a dump.
    battery_kw: Callable[[float, float], float]
    peak_kw: float = math.inf
    hidden_kw: float | None = None  # a guess at what curtailment hides; None if no source is held back
    on_trial: bool = False  # the wiring is being checked, and a load that answered each step would hide it


@dataclass(slots=True)
class Claim:
    appliance: Appliance
    aim: Aim
    reason: str
    most_kw: float = 0.0
    must_kw: float = 0.0  # for a deadline, a boost or a started block; it may pass the month's peak
    held_kw: float = 0.0  # for its shortest time on
    rank: tuple[int, float] = (3, math.inf)  # the lowest is served first and shed last
    dump: bool = False
    power_kw: float = 0.0


def totals_kw(claims: Sequence[Claim], live: bool) -> tuple[float, float]:
    """What all will take, and the dump loads' part of it."""
    each_kw = [claim.appliance.expected_kw(claim.power_kw) if live else claim.power_kw for claim in claims]
    return sum(each_kw), sum(kw for kw, claim in zip(each_kw, claims, strict=True) if claim.dump and claim.power_kw)


def share(scene: Scene, claims: Sequence[Claim], base_kw: float, live: bool) -> None:
    """Set each claim's power. `base_kw` is the load without them."""
    claims = sorted(claims, key=lambda claim: claim.rank)

    def surplus_kw() -> float:
        return scene.supply_kw - base_kw - totals_kw(claims, live)[0]

    def grid_kw(more_kw: float = 0.0) -> float:
        all_kw, dump_kw = totals_kw(claims, live)
        all_kw += more_kw
        return base_kw + all_kw - scene.supply_kw - scene.battery_kw(base_kw + all_kw, dump_kw)

    for claim in claims:
        if scene.on_trial:
            claim.most_kw = min(claim.most_kw, claim.appliance.told_kw)
        claim.power_kw = max(min(claim.aim.firm_kw, claim.most_kw), claim.must_kw)
    for claim in claims:
        spare_kw = min(claim.aim.spare_kw, max(surplus_kw(), 0.0))
        claim.power_kw = max(min(claim.aim.firm_kw + spare_kw, claim.most_kw), claim.must_kw)
    for claim in claims:
        got_kw, extra_kw = claim.power_kw, 0.0
        if got_kw < claim.most_kw and not math.isnan(claim.aim.worth):
            # What a battery sells is no surplus.
            left_kw = surplus_kw()
            extra_kw = _extra_kw(scene, claim, min(left_kw, -grid_kw()) if left_kw > 0 else left_kw)
        _settle(claim, got_kw, extra_kw, live)
    limit_kw = scene.site.grid.import_limit_kw
    for cap_kw, hard in ((scene.peak_kw, False), (math.inf if limit_kw is None else limit_kw, True)):
        for claim in reversed(claims if cap_kw < math.inf else ()):
            if claim.power_kw:
                _shed(claim, grid_kw, cap_kw, hard, live)


def _extra_kw(scene: Scene, claim: Claim, export_kw: float) -> float:
    """The part of the export, real or held back, that is worth more in this load."""
    site, appliance, worth = scene.site, claim.appliance, claim.aim.worth + _TIE
    if scene.hidden_kw is not None:
        trial_kw = appliance.load.least_kw if not appliance.on and appliance.held_s >= _TRIAL_S else 0.0
        export_kw += max(scene.hidden_kw, trial_kw + _REACH * appliance.load.power_kw)
    if (max(scene.sell, 0.0) if site.curtailable else scene.sell) <= worth:
        return max(export_kw, 0.0)
    limit_kw = site.grid.export_limit_kw
    return max(export_kw - limit_kw, 0.0) if limit_kw is not None and worth >= 0 else 0.0


def _settle(claim: Claim, got_kw: float, extra_kw: float, live: bool) -> None:
    """On a power that the load can hold. In a backtest, a lower one stands for part of the row."""
    least_kw, level_kw = claim.appliance.load.least_kw, got_kw + extra_kw
    aimed_kw = min(claim.aim.firm_kw + claim.aim.spare_kw, least_kw, claim.most_kw)
    if level_kw >= least_kw:
        power_kw = level_kw
    elif aimed_kw and level_kw >= _ENOUGH * aimed_kw:
        power_kw = aimed_kw
    else:
        power_kw = least_kw if live and claim.appliance.on and level_kw >= _ENOUGH * least_kw else 0.0
    power_kw = min(power_kw, claim.most_kw) if power_kw > _SMALL_KW else 0.0
    if not claim.must_kw and claim.most_kw:
        if power_kw:
            claim.reason = claim.aim.reason if got_kw >= extra_kw and claim.aim.firm_kw else "Taking the surplus"
        elif claim.aim.firm_kw + claim.aim.spare_kw:
            claim.reason = "Waiting, as the surplus that was forecast has not come"
    if claim.held_kw > max(power_kw, claim.must_kw):
        claim.reason = "Staying on for its shortest run"
    power_kw = max(power_kw, claim.must_kw, claim.held_kw)
    claim.power_kw = max(power_kw, least_kw) if live and power_kw else power_kw


def _shed(claim: Claim, grid_kw: Callable[[float], float], cap_kw: float, hard: bool, live: bool) -> None:
    appliance, load = claim.appliance, claim.appliance.load
    starting = live and load.least_kw and not appliance.on
    # Asked of the battery too, since one that holds the grid just on the limit may have more to give.
    over_kw = grid_kw(_HEADROOM * load.power_kw if starting and not claim.must_kw else 0.0) - cap_kw
    if over_kw <= _SMALL_KW:
        return
    taking_kw = min(claim.power_kw, appliance.expected_kw(claim.power_kw)) if live else claim.power_kw
    # Part of a row at full power is no gentler on a limit, unless the row's mean fits.
    left_kw = taking_kw - over_kw if taking_kw - over_kw >= max(load.least_kw, _SMALL_KW) else 0.0
    kept_kw = 0.0 if hard else max(claim.must_kw, claim.held_kw)
    power_kw = max(left_kw, max(kept_kw, load.least_kw) if live and kept_kw else kept_kw)
    if power_kw < claim.power_kw:
        claim.power_kw = power_kw
        claim.reason = f"Held back to keep within the {'import limit' if hard else 'peak of the month'}"
        if hard and not power_kw and appliance.on:
            appliance.shed_for_s = _SHED_S
