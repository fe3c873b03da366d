"""Which of its modes an inverter is given, and when a change is worth its writes to flash. No I/O."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from controller.config.devices import ModeName
from controller.control.window import Window
from controller.model.calendar import HOUR_S

WRITES_PER_DAY = 100
# Beyond the last restrictions and a release, these are kept for restrictions that need not be drastic.
_SPARE_WRITES = 10
# The miss that one write must mend, in shares of the capacity, with the budget untouched and with it gone. A price
# that rises exponentially in between is the known best rule for filling a knapsack with items that come one by one.
_FIRST_PRICE, _LAST_PRICE = 0.0002, 0.02
_LIMIT_RUNGS, _POWER_RUNGS = 10, 20
# A limit that has just cut in is likely to go on falling, so the command drops to this share of it.
_RETREAT = 0.5
# A kWh beyond a grid limit, or above a peak that is being held, counts as this many.
_BEYOND_LIMIT = 10.0
_URGENT_CHANGE = 0.25
_TINY_KW = 1e-6


class Command(NamedTuple):
    mode: ModeName
    window: Window  # what the inverter does under it


@dataclass(frozen=True)
class Abilities:
    modes: frozenset[ModeName]
    full_kw: tuple[float, float]  # pairs are charge, then discharge, and both positive
    uncapped_kw: tuple[float | None, float | None] = (None, None)  # where `follow` has no cap: how far it goes
    least_cap_kw: tuple[float, float] = (0.0, 0.0)  # some refuse a cap of 0
    aims: frozenset[ModeName] = frozenset()  # the modes that take a target other than 0


@dataclass(frozen=True)
class Ask:
    wanted: Window
    net_kw: float  # the load less the supply
    limits_kw: tuple[float, float]  # the guard's
    forced_kw: tuple[float, float] = (math.inf, math.inf)  # the most that may flow whatever the meter says
    grid_kw: tuple[float, float] = (-math.inf, math.inf)  # the flows that cost no penalty
    spent_soc: tuple[bool, bool] = (False, False)  # past the owner's limit, where even the least cap is too much
    urgent: bool = False


def allowed(can: Abilities, ask: Ask, command: Command) -> bool:
    """Whether the inverter may go on holding the command."""
    _, min_kw, max_kw = command.window
    now_kw = command.window.power_kw(ask.net_kw)
    for side, (most_kw, forced_kw, flows_kw) in enumerate(((-min_kw, -max_kw, -now_kw), (max_kw, min_kw, now_kw))):
        trickles = command.mode == "follow" and not (ask.spent_soc[side] and flows_kw > 0)
        limit_kw = max(ask.limits_kw[side], can.least_cap_kw[side] if trickles else 0.0)
        if most_kw > limit_kw + _TINY_KW or forced_kw > ask.forced_kw[side] + _TINY_KW:
            return False
    return True


def _following(can: Abilities, window: Window) -> Command | None:
    """The window as the inverter's own following would hold it."""
    mode: ModeName = "window" if "window" in can.modes else "follow"
    if mode not in can.modes:
        return None
    if mode == "window" and (mode in can.aims or window.target_kw == 0):
        return Command(mode, window)
    caps_kw = [max(kw, 0.0) for kw in (-window.min_kw, window.max_kw)]
    for side, reach_kw in enumerate(can.uncapped_kw if mode == "follow" else ()):
        caps_kw[side] = max(caps_kw[side], can.least_cap_kw[side]) if reach_kw is None else reach_kw
    return Command(mode, Window(window.target_kw if mode in can.aims else 0.0, 0.0 - caps_kw[0], caps_kw[1]))


def fixed(can: Abilities, power_kw: float) -> Command:
    """One power, or a hold if the inverter cannot be forced that way."""
    named: ModeName = "hold" if power_kw == 0 else "charge" if power_kw < 0 else "discharge"
    for mode in (named, "power", "window"):
        if mode in can.modes:
            return Command(mode, Window.fixed(power_kw))
    return fixed(can, 0.0) if power_kw else _following(can, Window()) or Command("hold", Window())


def _same(can: Abilities, command: Command, window: Window) -> bool:
    slack_kw = max(can.least_cap_kw) + _TINY_KW
    return all(abs(a - b) <= slack_kw for a, b in zip(command.window, window, strict=True))


def freely(can: Abilities, ask: Ask, power_kw: float) -> Command:
    """For registers in RAM: the window if the inverter can hold it, and else this cycle's power."""
    following = _following(can, ask.wanted) if ask.wanted.min_kw < ask.wanted.max_kw else None
    if following and _same(can, following, ask.wanted) and allowed(can, ask, following):
        return following
    forced = fixed(can, power_kw)
    if forced.window.max_kw == power_kw:
        return forced
    capped = _following(can, Window.fixed(power_kw))
    return capped if capped and allowed(can, ask, capped) else forced


def _on_ladder(can: Abilities, ask: Ask, power_kw: float, forced: bool) -> float:
    """The nearest rung, but never beyond the last rung inside the limits."""
    side = int(power_kw > 0)
    full_kw, limit_kw = can.full_kw[side], min(ask.limits_kw[side], ask.forced_kw[side] if forced else math.inf)
    if full_kw <= 0:
        return 0.0
    most_kw = full_kw * math.floor(_LIMIT_RUNGS * min(limit_kw / full_kw, 1.0) + 1e-9) / _LIMIT_RUNGS
    rung_kw = full_kw * round(_POWER_RUNGS * abs(power_kw) / full_kw) / _POWER_RUNGS
    return math.copysign(min(abs(power_kw) if ask.urgent and forced else rung_kw, most_kw), power_kw) + 0.0


def _miss_kw(ask: Ask, command: Command) -> float:
    wanted_kw, held_kw = (window.power_kw(ask.net_kw) for window in (ask.wanted, command.window))
    lowest_kw, highest_kw = ask.grid_kw
    highest_kw = min(highest_kw, ask.wanted.target_kw) if ask.wanted.target_kw > 0 else highest_kw
    wanted, held = (max(ask.net_kw - kw - highest_kw, lowest_kw - ask.net_kw + kw, 0.0) for kw in (wanted_kw, held_kw))
    return abs(held_kw - wanted_kw) + _BEYOND_LIMIT * max(held - wanted, 0.0)


def nearest(can: Abilities, ask: Ask) -> Command:
    """The allowed command on the ladder that is most like the wanted window."""
    target_kw, min_kw, max_kw = ask.wanted
    rungs_kw = _on_ladder(can, ask, min_kw, min_kw > 0), _on_ladder(can, ask, max_kw, max_kw < 0)
    rounded = Window(round(target_kw, 1), min(rungs_kw), max(rungs_kw))
    following = _following(can, rounded)
    if following and min_kw < max_kw and _same(can, following, rounded) and allowed(can, ask, following):
        return following
    power_kw = ask.wanted.power_kw(ask.net_kw)
    forced = fixed(can, _on_ladder(can, ask, power_kw, True))
    # Where a power may not be forced, it can still be the cap on following.
    capped = _following(can, Window(0.0, *sorted((0.0, _on_ladder(can, ask, power_kw, False)))))
    options = [forced, capped] if min_kw == max_kw else [following, forced, capped]
    fit = [each for each in options if each and allowed(can, ask, each)]
    return min(fit, key=lambda each: round(_miss_kw(ask, each), 6), default=forced)


def _shape(window: Window) -> tuple[int, ...]:
    return tuple((kw > 0) - (kw < 0) for kw in window[1:])


class Budget(NamedTuple):
    spent: int  # in the last 24 hours
    cost: Callable[[Command], int]  # the writes that a command would take from here
    mode_cost: int  # the most that any can take
    release_cost: int
    renewals: int = 0  # what keeping a timed command alive takes in a day

    def left(self, changes: int) -> int:
        """With so many changes of mode, a day's renewals and a release kept back."""
        return WRITES_PER_DAY - self.spent - self.release_cost - self.renewals - changes * self.mode_cost


class Ration:
    """Changes the command once the energy that the old one has missed is worth the writes."""

    def __init__(self, capacity_kwh: float) -> None:
        self._capacity_kwh, self._missed_kwh = capacity_kwh, 0.0

    def choose(
        self, can: Abilities, ask: Ask, held: Command | None, budget: Budget, elapsed_s: float
    ) -> Command | None:
        """What to hold next. None if not even a hold can be afforded, so the inverter must be handed back."""
        if held is None or not allowed(can, ask, held):
            self._missed_kwh = 0.0
            return _restricted(can, ask, held, budget)
        best, free = nearest(can, ask), budget.left(2) - _SPARE_WRITES
        gain_kw, cost = _miss_kw(ask, held) - _miss_kw(ask, best), budget.cost(best)
        self._missed_kwh = max(self._missed_kwh + gain_kw * elapsed_s / HOUR_S, 0.0)
        used = budget.spent / max(budget.spent + free, 1)
        price_kwh = self._capacity_kwh * _FIRST_PRICE * (_LAST_PRICE / _FIRST_PRICE) ** min(used, 1.0)
        worth = gain_kw > 0 and self._missed_kwh >= cost * price_kwh and cost <= free
        if worth or (pressing(ask, held, best) and cost <= budget.left(2)):
            self._missed_kwh = 0.0
            return best
        # Holding on costs a write when its timer is due.
        affordable = budget.cost(held) <= max(budget.left(1) + budget.renewals, 0)
        return held if affordable else _restricted(can, ask, held, budget)


def pressing(ask: Ask, held: Command, best: Command) -> bool:
    """Whether an urgent command differs in kind from the one held, and not just by a drift."""
    old_kw, new_kw = held.window.max_kw, best.window.max_kw
    jumps = best.window.min_kw == new_kw and abs(new_kw - old_kw) > _URGENT_CHANGE * max(abs(old_kw), abs(new_kw))
    return ask.urgent and (jumps or best.mode != held.mode or _shape(held.window) != _shape(best.window))


def _restricted(can: Abilities, ask: Ask, held: Command | None, budget: Budget) -> Command | None:
    """The best that leaves enough for what may follow. A hold is inside any limits, so nothing follows it."""

    def cut(share: float) -> Command:
        if held is None:
            return nearest(can, ask)
        _, min_kw, max_kw = held.window

        def shrunk(limits_kw: tuple[float, float], used_kw: tuple[float, float]) -> tuple[float, float]:
            a, b = (share * kw if used > kw + _TINY_KW else kw for kw, used in zip(limits_kw, used_kw, strict=True))
            return a, b

        limits_kw, forced_kw = shrunk(ask.limits_kw, (-min_kw, max_kw)), shrunk(ask.forced_kw, (-max_kw, min_kw))
        return nearest(can, replace(ask, limits_kw=limits_kw, forced_kw=forced_kw))

    for command, changes in ((cut(_RETREAT), 2), (cut(0.0), 1)):
        if budget.cost(command) <= budget.left(changes):
            return command
    hold = fixed(can, 0.0)
    return hold if budget.cost(hold) <= max(budget.left(0) + budget.renewals, 0) else None
