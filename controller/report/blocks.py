"""What a report is made of. A plain string is a paragraph."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int] = (0,)  # the columns that hold words


@dataclass(frozen=True)
class Line:
    """For `steps` and `stack`, `x` holds edges, one more than `y`. Stacks pile up on either side of 0."""

    name: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "dashed", "steps", "stack", "points"] = "line"
    band: tuple[ArrayLike, ArrayLike] | None = None


@dataclass(frozen=True)
class Plot:
    title: str
    y_label: str
    lines: Sequence[Line]
    x_label: str = ""
    zone: dt.tzinfo | None = None  # if given, x is seconds since 1970
    log: bool = False
    colours: Sequence[int] = ()  # each line's place in the palette; by default, its own place


@dataclass(frozen=True)
class Bars:
    title: str
    y_label: str
    labels: Sequence[str]
    series: Mapping[str, Sequence[float]]
    colours: Sequence[int] = ()


@dataclass(frozen=True)
class Caption:
    """A paragraph about the plots, so of no use in a terminal."""

    text: str


Block = str | Table | Plot | Bars | Caption
