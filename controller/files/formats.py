"""From bytes to tables. The format is told by the content, never by the file's name."""

import re

from controller.files import xlsx
from controller.files.delimited import split_rows
from controller.files.errors import InputError
from controller.files.json_tables import json_tables, parse_json
from controller.files.known import energy_charts, known_tables, octopus
from controller.files.layout import to_table
from controller.files.table import Limits, Table
from controller.files.text import decode
from controller.files.weather_years import weather_table

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old Excel file; save it as xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"%PDF": "is a PDF; download the data as CSV instead",
}


def read_tables(data: bytes, origin: str, limits: Limits) -> list[Table]:
    """One or more: a workbook has sheets, and JSON may hold several lists."""
    if len(data) > limits.max_bytes:
        raise InputError(f"{origin}: larger than the limit of {limits.max_bytes / 2**20:g} MiB")
    for mark, problem in _REFUSED.items():
        if data.startswith(mark):
            raise InputError(f"{origin}: {problem}")
    if data.startswith(b"PK\x03\x04"):
        return _workbook_tables(data, origin, limits)
    text = decode(data, origin)
    if re.match(r'\s*(\{|\[\s*([\[\]{"\d-]|$))', text):
        return _json_tables(text, origin, limits)
    if tables := known_tables(text, origin, limits):
        return tables
    if re.match(r"\s*<[?!a-zA-Z]", text):
        raise InputError(f"{origin}: is HTML or XML; download the data as CSV or JSON instead")
    rows, separator = split_rows(text, origin, limits)
    return [weather_table(rows, origin) or to_table(rows, origin, limits, separator)]


def _json_tables(text: str, origin: str, limits: Limits) -> list[Table]:
    document = parse_json(text, origin, limits)
    notes = [*octopus.complete(document), *energy_charts.complete(document)]
    tables = json_tables(document, origin, limits)
    for table in tables:
        table.notes.extend(notes)
    return tables


def _workbook_tables(data: bytes, origin: str, limits: Limits) -> list[Table]:
    tables, error = [], InputError(f"{origin}: is empty")
    for title, rows in xlsx.sheets(data, origin, limits).items():
        try:
            tables.append(to_table(rows, f"{origin}, sheet {title!r}", limits))
        except InputError as problem:
            error = problem
    if not tables:
        raise error
    return tables
