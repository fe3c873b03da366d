"""Text with any separator, as rows of cells."""

import csv
import io
import re

from controller.files.errors import InputError, line_error
from controller.files.table import Limits

# In order of trust: a comma may also be a decimal mark.
_SEPARATORS = ("\t", ";", "|", ",")
_QUOTED = re.compile(r'"[^"]*"')
WRAPPED = re.compile(r'"(?:[^"]|"")*"[;,]*')  # a line that a spreadsheet took for one cell, and put in quotes
_MAX_LINE = 100_000
_LARGE = 8 * 2**20  # characters, above which a file is sampled before it is parsed
_SAMPLED = 1000

Rows = tuple[list[list[str]], list[int]]  # with each one's line


def unwrapped(text: str) -> str:
    return re.sub(r'(?m)^"(.*)"[;,]*$', r"\1", text).replace('""', '"')


def _separator(lines: list[str]) -> str:
    """The one that nearly all rows of figures have, outside quotes; a space if none does."""
    bare = [_QUOTED.sub("", line) for line in lines if sum(map(str.isdigit, line[:200])) > 1] or lines
    found = next((mark for mark in _SEPARATORS if sum(mark in line.strip() for line in bare) > 0.6 * len(bare)), " ")
    header = next((line for line in lines if not re.match(r"\W*\d", line)), ",")
    # Commas only in the figures, as in "0,5 0,7", are decimal marks.
    spaced = found == "," and all(re.search(r"\s[-\d]+,\d+(\s|$)", line) for line in bare) and "," not in header
    return " " if spaced else found


def _refuse_long_lines(text: str, origin: str) -> None:
    start = 0
    while len(text) - start > _MAX_LINE:
        if (end := text.rfind("\n", start, start + _MAX_LINE + 1)) < 0:
            line = text.count("\n", 0, start) + 1
            raise InputError(f"{origin}: has a line longer than the limit of {_MAX_LINE:,} characters (line {line})")
        start = end + 1


def _refuse_what_is_no_series(text: str, origin: str) -> None:
    """Judge a large file by lines from all along it, since parsing it takes minutes and gigabytes."""
    starts = {text.rfind("\n", 0, place) + 1 for place in range(0, len(text), len(text) // _SAMPLED)}
    lines = [text[start : end if (end := text.find("\n", start)) >= 0 else None] for start in starts]
    figures = [line for line in lines if re.search(r"\d", line)]
    # Rows of data may be followed by any number of empty ones.
    if not figures and not re.search(r"\d", text[:_MAX_LINE]):
        raise InputError(f"{origin}: has no rows of figures; expected a table with a header, as CSV, JSON or xlsx")
    if len(figures) > len(lines) / 2 and len(set(figures)) < len(figures) / 10:
        raise InputError(f"{origin}: repeats the same few rows throughout; each row needs a time of its own")


def _refuse_wide_row(row: list[str], line: int, origin: str, limits: Limits) -> None:
    if len(row) > limits.max_columns:
        raise line_error(origin, line, f"has {len(row):,} columns, more than the limit of {limits.max_columns:,}")


def split_rows(text: str, origin: str, limits: Limits) -> tuple[Rows, str]:
    """The rows that are not empty, and the separator."""
    if text.count("\n") > limits.max_rows:
        raise InputError(f"{origin}: more than the limit of {limits.max_rows:,} rows")
    _refuse_long_lines(text, origin)
    if len(text) > _LARGE:
        _refuse_what_is_no_series(text, origin)
    sample = [line for line in text[: 3 * _MAX_LINE].split("\n", 400)[:400] if line.strip()]
    if sample and all(WRAPPED.fullmatch(line) and re.search("[,;]", line[1:]) for line in sample):
        text = unwrapped(text)
        sample = [line for line in text.split("\n", 400)[:400] if line.strip()]
    stated = re.match(r'"?sep=(.)"?\n', text)
    separator = stated[1] if stated and stated[1] != '"' else _separator(sample)
    rows, lines = [], []
    if separator == " ":
        # A date and its time stay one cell; so do the words of a name, where wider gaps part the cells.
        wide = all(re.search(r"\S {2,}\S", line) for line in sample[-20:])
        gap = re.compile(r"\s{2,}" if wide else r"\s+(?!\d\d?:\d\d|[AP]M\b|[(\[])")
        for number, line in enumerate(text.split("\n"), 1):
            if line.strip():
                row = [cell.strip('"') for cell in gap.split(line.strip())]
                _refuse_wide_row(row, number, origin, limits)
                rows.append(row)
                lines.append(number)
        return (rows, lines), " "
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if any(row) and not (stated and reader.line_num == 1):
                _refuse_wide_row(row, reader.line_num, origin, limits)
                rows.append(row)
                lines.append(reader.line_num)
    except csv.Error as error:
        raise line_error(origin, lines[-1] + 1 if lines else 1, f"{error}; is a quote left open?") from None
    return (rows, lines), separator
