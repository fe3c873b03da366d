"""One load's windows, what has been done in each, and what the owner has ordered."""

import math
from collections.abc import Mapping
from typing import Any

from controller.config import Site
from controller.control.allocation.loads.orders import LoadOrder
from controller.model.calendar import DAY_S, HOUR_S
from controller.model.loads import Need, fresh_needs

AHEAD_S = 3 * DAY_S
DONE_KWH = 1e-6
_KEPT = 16  # windows; by count, since pruning by a clock that has jumped would forget the present one


class Agenda:
    def __init__(self, site: Site, name: str) -> None:
        self._site, self._name, self._load = site, name, site.loads[name]
        self.order: LoadOrder | None = None  # the latest that is still in force
        self.boost: Need | None = None
        self.own: Need | None = None  # ordered by the owner
        self._undated: Need | None = None  # that, once its deadline has had to move with the clock
        self._order_ends_s = 0.0
        self._done_kwh: dict[float, float] = {}  # by the end of the window
        self._dropped: list[float] = []  # ends of windows that were skipped or replaced
        self._fresh: tuple[Need, ...] = ()
        self._fresh_day = math.nan

    def windows(self, now_s: float) -> list[Need]:
        """Those that have not closed, in order, each with its whole need."""
        if (day := now_s // DAY_S) != self._fresh_day:
            needs = fresh_needs(self._site, day * DAY_S, (day + 1) * DAY_S + AHEAD_S)
            self._fresh, self._fresh_day = tuple(need for need in needs if need.load == self._name), day
        windows = [need for need in self._fresh if need.end_s > now_s and need.end_s not in self._dropped]
        if (own := self.own) is None:
            return windows
        later = [need._replace(start_s=max(need.start_s, own.end_s)) for need in windows if need.end_s > own.end_s]
        return [own, *later] if own.end_s > now_s else later

    def done_kwh(self, window: Need) -> float:
        return self._done_kwh.get(self._key(window), 0.0)

    def left_kwh(self, window: Need) -> float:
        left_kwh = window.kwh - self.done_kwh(window)
        return left_kwh if left_kwh > DONE_KWH else 0.0

    def credit(self, window: Need, kwh: float) -> None:
        self._done_kwh[self._key(window)] = self.done_kwh(window) + kwh
        if len(self._done_kwh) > _KEPT:
            del self._done_kwh[next(iter(self._done_kwh))]

    def _key(self, window: Need) -> float:
        # An ordered need may end just when a daily one does.
        return -window.end_s if window == self.own else window.end_s

    def is_owed(self, window: Need) -> bool:
        """Whether it must be met, rather than being the most that is worth taking."""
        return self._load.value_per_kwh is None or window == self.own

    def shift(self, jump_s: float, before_s: float) -> None:
        """A boost keeps the time that it has left. So does an ordered need, if its deadline would now be senseless."""

        def shifted(need: Need) -> Need:
            return need._replace(start_s=need.start_s + jump_s, end_s=need.end_s + jump_s)

        if self.boost:
            self.boost = shifted(self.boost)
        own = self.own if self.own and before_s < self.own.end_s else None
        if own and (own == self._undated or not 0 < own.end_s - before_s - jump_s <= AHEAD_S):
            self.own = self._undated = shifted(own)
            self.credit(self.own, self._done_kwh.pop(-own.end_s, 0.0))
        if self.order and (need := {"boost": self.boost, "need": self.own}.get(self.order.action)):
            self.order, self._order_ends_s = self.order._replace(until_s=need.end_s), need.end_s

    def expire(self, now_s: float) -> None:
        if self.boost and now_s >= self.boost.end_s:
            self.boost = None
        if self.order and (now_s >= self._order_ends_s or (self.order.action == "boost" and not self.boost)):
            own = self.own if self.own and self.own.end_s > now_s else None
            self.order = own and LoadOrder(self._name, "need", own.kwh, own.end_s)
            self._order_ends_s = own.end_s if own else 0.0

    def take(self, order: LoadOrder, now_s: float) -> None:
        """Raises ValueError, and then nothing has changed."""
        load, until_s = self._load, order.until_s
        if until_s is not None and not now_s < until_s <= now_s + AHEAD_S:
            raise ValueError(f"the time must be in the future, and within {AHEAD_S / HOUR_S:g} hours")
        if order.action == "auto":
            if self.own:
                # What it took for the order is in the tank all the same.
                own, self.own, self._dropped = self.own, None, []
                for window in self.windows(now_s)[:1]:
                    self.credit(window, self._done_kwh.pop(-own.end_s, 0.0) * (window.start_s <= now_s))
            self.order, self.boost, self._dropped = None, None, []
            return
        if order.action == "boost":
            hours = (load.energy_kwh or 0.0) / load.power_kw if load.kind == "block" else 1.0
            until_s = until_s or now_s + hours * HOUR_S
            self.boost = Need(self._name, now_s, until_s, load.power_kw * (until_s - now_s) / HOUR_S)
            order = order._replace(until_s=until_s)
        elif order.action == "skip":
            until_s = self._skip(now_s)
        elif order.action == "need":
            if order.kwh is None or until_s is None or not 0 < order.kwh < math.inf:
                raise ValueError("a need takes an energy above 0 kWh, and a time by which it is wanted")
            self._require_possible(order.kwh, until_s - now_s)
            self.own = self.boost = None
            # It stands in for the window that is open.
            self._drop([need for need in self.windows(now_s) if need.start_s <= now_s])
            self.own = Need(self._name, now_s, until_s, order.kwh)
            self._done_kwh.pop(-until_s, None)
        else:
            raise ValueError(f"{order.action!r:.40} is not an order; use boost, skip, need or auto")
        self.order, self._order_ends_s = order, until_s

    def _require_possible(self, kwh: float, within_s: float) -> None:
        """A block cannot stop at its deadline, so it must fit. Any other load gets what it can until then."""
        hours = (within_s if self._load.kind == "block" else AHEAD_S) / HOUR_S
        if kwh > (most_kwh := self._load.power_kw * hours) + DONE_KWH:
            most = f"at {self._load.power_kw:g} kW it takes {most_kwh:.3g} kWh in {hours:.3g} hours"
            raise ValueError(f"kwh: {kwh:g} kWh is more than {self._name} can take, since {most}")

    def _skip(self, now_s: float) -> float:
        if self.order and self.order.action == "skip" and now_s < self._order_ends_s:
            return self._order_ends_s  # a message that comes twice must not cost a second day
        window = next((need for need in self.windows(now_s) if self.left_kwh(need)), None)
        if window is None:
            raise ValueError(f"{self._name} has no need to skip in the next {AHEAD_S / DAY_S:g} days")
        if window == self.own:
            self.own = None
        self.boost = None
        self._drop([need for need in self.windows(now_s) if need.end_s <= window.end_s])
        return window.end_s

    def _drop(self, windows: list[Need]) -> None:
        self._dropped = [*self._dropped, *(need.end_s for need in windows)][-_KEPT:]

    def state(self) -> dict[str, Any]:
        return {
            "done_kwh": [list(pair) for pair in self._done_kwh.items()],
            "dropped": list(self._dropped),
            "own": self.own and list(self.own[1:4]),
            "boost": self.boost and list(self.boost[1:4]),
            "order": self.order and list(self.order[1:]),
            "order_ends_s": self._order_ends_s,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self._done_kwh = {float(end_s): float(kwh) for end_s, kwh in state["done_kwh"]}
        self._dropped, self._order_ends_s = list(map(float, state["dropped"])), float(state["order_ends_s"])
        self.own, self.boost = (
            Need(self._name, float(each[0]), float(each[1]), float(each[2])) if each else None
            for each in (state["own"], state["boost"])
        )
        self.order = LoadOrder(self._name, *state["order"]) if state["order"] else None
