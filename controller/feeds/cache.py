"""A feed's last good data, on disk, so that it outlives a restart."""

import hashlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller.config.data import Feed
from controller.series import Series
from controller.store.folder import write_atomically

VERSION = 2


class Cached(NamedTuple):
    latest: dict[str, Series]  # by quantity
    day_ahead: dict[str, Series]
    asked: tuple[str, ...] = ()  # the quantities of the last request
    next_s: float = 0.0  # when to ask again, so that restarts do not hammer a service


def cache_path(state_dir: Path, feed: Feed, currency: str = "") -> Path:
    """Named by what is asked for, so that data for another place or unit is never reused."""
    asked = (
        feed.model_dump_json(exclude_defaults=True, exclude={"buy", "sell", "every_minutes", "timeout_s"}) + currency
    )
    return state_dir / f"feed-{hashlib.sha256(asked.encode()).hexdigest()[:16]}.npz"


def load(path: Path, feed: Feed) -> Cached:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            version, next_s = saved["version"], float(saved["next_s"])
            if version == 1:
                series = Series(saved["edges_s"], saved["values"])
                return Cached({feed.gives: series} if len(series.values) else {}, {}, (feed.gives,), next_s)
            if version == VERSION:
                asked = tuple(saved["asked"].tolist())
                return Cached(_group(saved, "latest"), _group(saved, "day_ahead"), asked, next_s)
    except Exception:  # missing or damaged in any way, it is simply fetched again
        pass
    return Cached({}, {})


def _group(saved: Mapping[str, Any], group: str) -> dict[str, Series]:
    quantities = {key.split(".")[1] for key in saved if key.startswith(f"{group}.")}
    return {each: Series(saved[f"{group}.{each}.edges_s"], saved[f"{group}.{each}.values"]) for each in quantities}


def save(path: Path, cached: Cached) -> None:
    arrays: dict[str, Any] = {
        f"{group}.{quantity}.{part}": getattr(series, part)
        for group in ("latest", "day_ahead")
        for quantity, series in getattr(cached, group).items()
        for part in ("edges_s", "values")
    }
    buffer = io.BytesIO()
    np.savez(buffer, version=VERSION, asked=cached.asked, next_s=cached.next_s, **arrays)
    write_atomically(path, buffer.getvalue())
