"""What an owner can ask of a flexible load, and what is told of it."""

from typing import Literal, NamedTuple


class LoadOrder(NamedTuple):
    """`boost` runs it now, `skip` drops the open or next need, `need` sets one, and `auto` takes orders back."""

    load: str
    action: Literal["boost", "skip", "need", "auto"]
    kwh: float | None = None  # for `need`, which takes this or its deadline from the present need if one is None
    until_s: float | None = None  # the deadline of a `need`, or the end of a `boost`


class LoadStatus(NamedTuple):
    name: str
    told_kw: float
    taken_kw: float  # metered, or else what it was told
    reason: str
    order: LoadOrder | None = None
    # Of the need that is open or next. None where it has none.
    done_kwh: float = 0.0
    need_kwh: float | None = None
    deadline_s: float | None = None
    short_kwh: float = 0.0  # what cannot be had by then
    runs: tuple[tuple[float, float, float], ...] = ()  # planned: start_s, end_s and kW
