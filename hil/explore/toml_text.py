"""Writes a scenario's tables as TOML, laid out as one would by hand."""

import datetime as dt
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

__all__ = ["toml_text"]


def toml_text(document: Mapping[str, Any]) -> str:
    return "\n".join(_lines(document, ())) + "\n"


def _lines(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    # A device's points read best as one line each.
    inner = {key: value for key, value in table.items() if isinstance(value, dict) and path[-1:] != ("points",)}
    if path and (len(inner) < len(table) or not table):
        yield from ("", f"[{'.'.join(map(_key, path))}]")
    for key, value in table.items():
        if isinstance(value, list) and len(value) > 1:
            yield from (f"{_key(key)} = [", *(f"    {_value(item)}," for item in value), "]")
        elif key not in inner:
            yield f"{_key(key)} = {_value(value)}"
    for key, value in inner.items():
        yield from _lines(value, (*path, key))


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return value.isoformat() if isinstance(value, dt.datetime) else json.dumps(value, ensure_ascii=False)
