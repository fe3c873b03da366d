"""Makes a failing scenario as small as it can be while it still fails the same check."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from hil.explore.draw import Document
from hil.invariants.table import Breach

__all__ = ["shrink"]

# The run goes on for this long after the breach, so that the cycle that shows it is not the last.
_TAIL_S = 30
# Without these a site is another kind of site, or a run takes far longer.
_KEPT = ("devices", "planner", "period_s", "response_s")


class _Shrinker:
    def __init__(self, document: Document, breach: Breach, fails: Callable[[Document], Breach | None]) -> None:
        self.document, self.breach, self._fails = document, breach, fails

    def attempt(self, smaller: Document) -> bool:
        """Keep it if it still fails."""
        if smaller == self.document:
            return True
        if breach := self._fails(smaller):
            self.document, self.breach = smaller, breach
        return breach is not None

    def shorten(self) -> None:
        duration_s = min(math.ceil(self.breach.at_s) + _TAIL_S, self.document["duration_s"])
        events = [event for event in self.document["events"] if event["at_s"] < duration_s]
        self.attempt(self.document | {"duration_s": duration_s, "events": events})

    def drop_events(self) -> None:
        """By halves, quarters and so on. The opening event stays, or made-up weather would take its place."""
        size = len(self.document["events"]) - 1
        while size:
            first = 1
            while first < len(events := self.document["events"]):
                if not self.attempt(self.document | {"events": events[:first] + events[first + size :]}):
                    first += size
            size //= 2

    def drop_keys(self) -> None:
        """Those of the site, and those of each later event."""
        document = self.document
        paths = list(_paths(document["site"], ("site",))) if isinstance(document["site"], dict) else []
        for index, event in enumerate(document["events"][1:], 1):
            paths += _paths(event, ("events", index)) if len(event) > 2 else ()
        for path in paths:
            self.attempt(_without(self.document, path))


def shrink(
    features: Sequence[str],
    draw: Callable[[Sequence[str]], Document],
    breach: Breach,
    fails: Callable[[Document], Breach | None],
) -> tuple[Document, Breach]:
    """`fails` runs a scenario, and gives its breach of the same check. One that does not load has none."""
    shrinker, kept = _Shrinker(draw(features), breach, fails), list(features)
    for feature in reversed(features):
        fewer = [name for name in kept if name != feature]
        if shrinker.attempt(draw(fewer)):
            kept = fewer
    shrinker.shorten()
    shrinker.drop_events()
    shrinker.drop_keys()
    shrinker.shorten()
    return shrinker.document, shrinker.breach


def _paths(table: dict[str, Any], path: tuple[str | int, ...]) -> Iterator[tuple[str | int, ...]]:
    for key, value in table.items():
        if isinstance(value, dict) and key not in _KEPT:
            yield from _paths(value, (*path, key))
        elif key not in _KEPT:
            yield (*path, key)


def _without(node: Any, path: Sequence[str | int]) -> Any:
    first, *rest = path
    if isinstance(node, list):
        return [_without(item, rest) if index == first else item for index, item in enumerate(node)]
    if not rest:
        return {key: value for key, value in node.items() if key != first}
    inner = _without(node[first], rest)
    return {**node, first: inner} if inner else _without(node, [first])
