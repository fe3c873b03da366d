"""A turbine's power curve from a CSV file."""

import csv
from pathlib import Path

from controller.config.errors import InputError
from controller.config.text import decode, read_bytes


def read_curve(path: Path) -> tuple[tuple[float, float], ...]:
    """Pairs of m/s and kW, from the first two columns under a header row."""
    rows = list(csv.reader(decode(read_bytes(path, 2**20), str(path)).splitlines()))
    pairs = []
    for line, row in enumerate(rows[1:], start=2):
        try:
            pairs.append((float(row[0]), float(row[1])))
        except (ValueError, IndexError):
            raise InputError(f"{path}: line {line}: expected a speed in m/s and a power in kW") from None
    if len(pairs) < 2:
        raise InputError(f"{path}: a power curve needs two or more rows")
    return tuple(sorted(pairs))
