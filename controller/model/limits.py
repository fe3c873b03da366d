"""A limit that the grid's operator sets for a while."""

from typing import NamedTuple


class TemporaryLimit(NamedTuple):
    start_s: float
    end_s: float  # infinite while an input holds it
    import_kw: float | None = None
    export_kw: float | None = None
