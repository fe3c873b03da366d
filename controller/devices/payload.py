"""Numbers in MQTT messages and HTTP replies: bare, or at a path such as `ENERGY.Power[0]` in JSON."""

import datetime as dt
import json
import math
import re
from typing import Any

MAX_BYTES = 65536
_WORDS = {"true": 1.0, "on": 1.0, "online": 1.0, "false": 0.0, "off": 0.0, "offline": 0.0}


def _steps(path: str | None) -> list[str]:
    return [step for step in re.split(r"[.\[\]]", (path or "").removeprefix("$")) if step]


def parse(payload: bytes) -> Any:
    """JSON if it is JSON, else the text; None if it is neither, or too large."""
    if len(payload) > MAX_BYTES:
        return None
    try:
        return json.loads(payload)
    except RecursionError:
        return None
    except ValueError:
        return payload.decode(errors="replace")


def find(document: Any, path: str | None) -> Any:
    """Raises KeyError where the path leads nowhere."""
    for step in _steps(path):
        if isinstance(document, list) and step.isdecimal() and int(step) < len(document):
            document = document[int(step)]
        elif isinstance(document, dict):
            document = document[step]
        else:
            raise KeyError(step)
    return document


def number(value: Any) -> float | None:
    """A list, such as a meter's phases, is summed."""
    if isinstance(value, list):
        parts = [None if isinstance(item, list) else number(item) for item in value]
        return sum(part for part in parts if part is not None) if parts and None not in parts else None
    if isinstance(value, str):
        value = _WORDS.get(value.strip().lower(), value)
    return float(value) if isinstance(value, bool) else figure(value)


def figure(value: Any) -> float | None:
    """One finite number, perhaps as text; never a switch's state or a list."""
    if isinstance(value, bool):
        return None
    try:
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return result if math.isfinite(result) else None


def instant_s(value: Any) -> float | None:
    """Seconds or milliseconds since 1970, or ISO 8601 with an offset."""
    if (seconds := number(value)) is not None:
        return seconds / 1000 if seconds > 1e11 else seconds
    try:
        moment = dt.datetime.fromisoformat(value)
    except (TypeError, ValueError):
        return None
    return moment.timestamp() if moment.tzinfo else None


def placed(document: Any, path: str | None, value: Any) -> Any:
    """`document` with `value` put at `path`."""
    for index, step in enumerate(steps := _steps(path)):
        if index == 0:
            node = document = document if isinstance(document, dict) else {}
        if index == len(steps) - 1:
            node[step] = value
        else:
            node = node.setdefault(step, {})
    return document if steps else value
