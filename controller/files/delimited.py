"""Text with any separator, as rows of cells."""

import csv
import io
import re

from controller.files.errors import InputError
from controller.files.table import Limits

# In order of trust: a comma may also be a decimal mark.
_SEPARATORS = ("\t", ";", "|", ",")
_QUOTED = re.compile(r'"[^"]*"')
_MAX_LINE = 100_000

Rows = tuple[list[list[str]], list[int]]  # with each one's line


def _separator(lines: list[str]) -> str:
    """The one that nearly all rows of figures have, outside quotes; a space if none does."""
    bare = [_QUOTED.sub("", line) for line in lines if sum(map(str.isdigit, line[:200])) > 1] or lines
    found = next((mark for mark in _SEPARATORS if sum(mark in line.strip() for line in bare) > 0.6 * len(bare)), " ")
    header = next((line for line in lines if not re.match(r"\W*\d", line)), ",")
    # Commas only in the figures, as in "0,5 0,7", are decimal marks.
    spaced = found == "," and all(re.search(r"\s[-\d]+,\d+(\s|$)", line) for line in bare) and "," not in header
    return " " if spaced else found


def split_rows(text: str, origin: str, limits: Limits) -> tuple[Rows, str]:
    """The rows that are not empty, and the separator."""
    if text.count("\n") > limits.max_rows:
        raise InputError(f"{origin}: more than the limit of {limits.max_rows:,} rows")
    sample = [line for line in text[: 3 * _MAX_LINE].split("\n", 400)[:400] if line.strip()]
    if any(len(line) > _MAX_LINE for line in sample):
        raise InputError(f"{origin}: has a line longer than the limit of {_MAX_LINE:,} characters")
    if sample and all(re.fullmatch(r'"(?:[^"]|"")*"[;,]*', line) and re.search("[,;]", line[1:]) for line in sample):
        # A spreadsheet that took each whole line for one cell has wrapped it in quotes.
        text = re.sub(r'(?m)^"(.*)"[;,]*$', r"\1", text).replace('""', '"')
        sample = [line for line in text.split("\n", 400)[:400] if line.strip()]
    stated = re.match(r'"?sep=(.)"?\n', text)
    separator = stated[1] if stated and stated[1] != '"' else _separator(sample)
    if separator == " ":
        # A date and its time stay one cell; so do the words of a name, where wider gaps part the cells.
        wide = all(re.search(r"\S {2,}\S", line) for line in sample[-20:])
        gap = re.compile(r"\s{2,}" if wide else r"\s+(?!\d\d?:\d\d|[AP]M\b|[(\[])")
        numbered = [
            (gap.split(line.strip()), number) for number, line in enumerate(text.split("\n"), 1) if line.strip()
        ]
        return ([[cell.strip('"') for cell in row] for row, _ in numbered], [number for _, number in numbered]), " "
    rows, lines = [], []
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if any(row) and not (stated and reader.line_num == 1):
                rows.append(row)
                lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{origin}, line {lines[-1] + 1 if lines else 1}: {error}; is a quote left open?") from None
    return (rows, lines), separator
