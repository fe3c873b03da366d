"""A feed's last good data, on disk, so that it outlives a restart."""

import hashlib
import io
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.config.data import Feed
from controller.series import Series
from controller.store.folder import write_atomically

VERSION = 1


class Cached(NamedTuple):
    series: Series | None = None
    next_s: float = 0.0  # when to ask again, so that restarts do not hammer a service


def cache_path(state_dir: Path, feed: Feed) -> Path:
    """Named by what is asked for, so that data for another place or unit is never reused."""
    asked = feed.model_dump_json(exclude_defaults=True, exclude={"buy", "sell", "every_minutes", "timeout_s"})
    return state_dir / f"feed-{hashlib.sha256(asked.encode()).hexdigest()[:16]}.npz"


def load(path: Path) -> Cached:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            series = Series(saved["edges_s"], saved["values"]) if len(saved["values"]) else None
            return Cached(series, float(saved["next_s"])) if saved["version"] == VERSION else Cached()
    except Exception:  # missing or damaged in any way, it is simply fetched again
        return Cached()


def save(path: Path, cached: Cached) -> None:
    series, buffer = cached.series or Series(np.empty(0), np.empty(0)), io.BytesIO()
    np.savez(buffer, version=VERSION, edges_s=series.edges_s, values=series.values, next_s=cached.next_s)
    write_atomically(path, buffer.getvalue())
