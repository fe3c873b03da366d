"""The tables in a JSON document, at any depth: records, parallel arrays, rows, or values keyed by time."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from controller.files.errors import InputError
from controller.files.layout import looks_like_date
from controller.files.table import Limits, Table, mentions

_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_UNIT_WORDS = "units?|uom|unit of measure(?:ment)?"


def parse_json(text: str, origin: str, limits: Limits) -> Any:
    """One document, or a list of those on separate lines."""
    marks = np.frombuffer(re.sub(r"[^][{}]+", "", _STRING.sub("", text)).encode(), np.uint8)
    depth = np.cumsum(np.where((marks == ord("[")) | (marks == ord("{")), 1, -1).astype(np.int8), dtype=np.int32)
    if depth.max(initial=0) > limits.max_depth:
        raise InputError(f"{origin}: nested deeper than the limit of {limits.max_depth} levels")
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.split("\n") if line.strip()]
    except ValueError as error:
        raise InputError(f"{origin}: not valid JSON: {error}") from None


def _scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif _scalar(value):
            yield prefix + key, value


class _Finder:
    def __init__(self) -> None:
        self.records: dict[frozenset[str], list[tuple[str, list[dict[str, Any]]]]] = {}
        self.arrays: dict[int, dict[str, list[Any]]] = {}
        self.facts: dict[str, Any] = {}

    def walk(self, node: Any, path: str) -> None:
        if isinstance(node, dict):
            if len(node) > 1 and all(looks_like_date(key) or (key.isdecimal() and len(key) > 8) for key in node):
                self._add(
                    [{"time": k, **(dict(_flat(v)) if isinstance(v, dict) else {"value": v})} for k, v in node.items()],
                    path,
                )
                return
            label = node.get("name") if isinstance(node.get("name"), str) else None
            for key, value in node.items():
                names = node.get("columns")
                if isinstance(names, list) and _rows(value) and len(value[0]) == len(names):
                    self._add([dict(zip(map(str, names), row, strict=False)) for row in value], f"{path}{key}.")
                else:
                    self.walk(value, f"{path}{label if label and key in ('data', 'values') else key}.")
        elif not isinstance(node, list):
            self.facts.setdefault(path[:-1], node)
        elif node and all(map(_scalar, node)):
            self.arrays.setdefault(len(node), {}).setdefault(path[:-1], node)
        elif _rows(node):
            self._add([{f"column {index}": cell for index, cell in enumerate(row, 1)} for row in node], path)
        else:
            dicts = [item for item in node if isinstance(item, dict)]
            self._add([dict(_flat(item)) for item in dicts], path)
            for item in node:
                if isinstance(item, list) or (isinstance(item, dict) and _holds_a_list(item)):
                    self.walk(item, path)

    def _add(self, records: list[dict[str, Any]], path: str) -> None:
        # Lists with the same keys are one table: today and tomorrow, or pages.
        if keys := frozenset(key for record in records[:50] for key in record):
            self.records.setdefault(keys, []).append((path, records))


def _holds_a_list(node: dict[str, Any]) -> bool:
    return any(isinstance(value, list) or (isinstance(value, dict) and _holds_a_list(value)) for value in node.values())


def _rows(node: Any) -> bool:
    return (
        isinstance(node, list) and bool(node) and all(isinstance(row, list) and all(map(_scalar, row)) for row in node)
    )


def json_tables(document: Any, origin: str, limits: Limits) -> list[Table]:
    finder = _Finder()
    finder.walk(document, "")
    found = list(finder.arrays.values())
    for parts in finder.records.values():
        records = [record for _, part in parts for record in part]
        keys = list(dict.fromkeys(key for record in records for key in record))
        if len(keys) <= limits.max_columns:
            found.append({parts[0][0] + key: [record.get(key) for record in records] for key in keys})
    facts, tables = finder.facts, []
    units = {key: value for key, value in facts.items() if isinstance(value, str) and mentions(key, _UNIT_WORDS)}
    offset_s = next((value for key, value in facts.items() if key.endswith("utc_offset_seconds")), None)
    offset_s = offset_s if isinstance(offset_s, int | float) and abs(offset_s) < 54_000 else None
    about = "\n".join(
        f"{key}: {value}" for key, value in facts.items() if isinstance(value, str) and "units." not in key
    )
    for columns in found:
        count = len(next(iter(columns.values())))
        if count > limits.max_rows or len(columns) > limits.max_columns:
            raise InputError(
                f"{origin}: more than the limit of {limits.max_rows:,} rows or {limits.max_columns:,} columns"
            )
        own = {
            name: next((u for key, u in units.items() if key.endswith("." + name.rsplit(".")[-1])), "")
            for name in columns
        }
        names = [f"{name} ({unit})" if unit else name for name, unit in own.items()]
        cells = [["" if value is None else str(value) for value in values] for values in columns.values()]
        # Numbers written as text may have a decimal comma; real JSON numbers never do.
        texts = any(isinstance(value, str) and "," in value for values in columns.values() for value in values[:50])
        lines = range(1, count + 1)
        tables.append(Table(origin, names, list(cells), lines, "record", about, None if texts else ".", "", offset_s))
    if not tables:
        reason = next(
            (f": it says {value!r:.200}" for key, value in facts.items() if key in ("reason", "detail", "message")), ""
        )
        raise InputError(f"{origin}: has no list of values{reason}")
    return tables
