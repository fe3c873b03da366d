"""Octopus Energy's unit rates. A rate that holds until further notice has no `valid_to`."""

import datetime as dt
from typing import Any

_OPEN_DAYS = 365


def rates(document: Any) -> list[dict[str, Any]]:
    """The rates of a reply; none if it is any other document."""
    rows = document.get("results") if isinstance(document, dict) else None
    keys = {"value_inc_vat", "valid_from"}
    return rows if isinstance(rows, list) and all(isinstance(row, dict) and keys <= set(row) for row in rows) else []


def close(document: Any, days: int, not_before_s: float = 0.0) -> bool:
    """End each open rate `days` after the newest start or `not_before_s`, and say if there was one.

    The reader cuts a rate short where the next begins.
    """
    rows = rates(document)
    open_rows = [row for row in rows if row.get("valid_to", "") is None]
    if not open_rows:
        return False
    try:
        starts = [dt.datetime.fromisoformat(row["valid_from"]) for row in rows]
        newest_s = max(start.replace(tzinfo=start.tzinfo or dt.UTC).timestamp() for start in starts)
        end = dt.datetime.fromtimestamp(max(newest_s, not_before_s), dt.UTC) + dt.timedelta(days)
    except (TypeError, ValueError, OverflowError):
        return False  # the reader names the time that is wrong
    for row in open_rows:
        row["valid_to"] = f"{end:%Y-%m-%dT%H:%M:%SZ}"
    return True


def complete(document: Any) -> list[str]:
    """Fill in what the reply leaves open, and give notes on it."""
    note = f"a rate with no valid_to is taken to hold until the next, or for {_OPEN_DAYS} days"
    return [note] if close(document, _OPEN_DAYS) else []
