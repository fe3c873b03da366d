"""Excel workbooks, as rows of cells. Needs the extra `xlsx`."""

import datetime as dt
import io
import warnings
import zipfile
from typing import Any

from controller.files.delimited import Rows
from controller.files.errors import InputError, missing_extra
from controller.files.table import Limits


def _text(value: Any) -> str:
    if isinstance(value, dt.datetime):
        # Excel keeps times as fractions of a day, a hair off the second.
        return (value + dt.timedelta(milliseconds=500)).replace(microsecond=0).isoformat(" ")
    if isinstance(value, dt.timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    # A trailing zero keeps a true number like 1.234 from being taken for thousands.
    return "" if value is None else f"{value}0" if isinstance(value, float) and "e" not in str(value) else str(value)


def sheets(data: bytes, origin: str, limits: Limits) -> dict[str, Rows]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(f"{origin}: is a zip archive, but no xlsx workbook; unpack it, or save it as CSV")
            if sum(part.file_size for part in archive.infolist()) > limits.max_bytes:
                raise InputError(f"{origin}: unpacks to more than the limit of {limits.max_bytes / 2**20:g} MiB")
        try:
            import openpyxl
        except ImportError:
            raise missing_extra(f"{origin}: reading xlsx", "xlsx") from None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {sheet.title: _rows(sheet, origin, limits) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(f"{origin}: is a damaged xlsx workbook ({type(error).__name__})") from None


def _rows(sheet: Any, origin: str, limits: Limits) -> Rows:
    # Exporters often state a wrong size.
    sheet.reset_dimensions()
    rows, lines = [], []
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > limits.max_rows:
            raise InputError(f"{origin}: more than the limit of {limits.max_rows:,} rows")
        if any(cells := [_text(value) for value in values]):
            rows.append(cells)
            lines.append(line)
    return rows, lines
