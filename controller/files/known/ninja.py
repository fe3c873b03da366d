"""Renewables.ninja's CSV files: comments give the units and whether it is wind or solar, and `time` is UTC."""

import re
from collections.abc import Sequence
from dataclasses import replace

from controller.files.known.common import GAP, figure, figures, find_line, headed_table, plain_table, rows_from
from controller.files.table import Limits, Table

_GLOBAL = ("swgdn", "irradiance_surface", "radiation_surface")


def read(text: str, origin: str, limits: Limits) -> list[Table] | None:
    title, header = find_line(text, r"Renewables\.ninja"), find_line(text, f"(?:time|UTC){GAP}[a-z]")
    if not title or not header:
        return None
    about, table = text[: header.start()], headed_table(rows_from(text, header, origin, limits), origin)
    units = dict(re.findall(r'(\w+) in ([^,;|\t"\n]+)', about))
    height = re.search(r'height"+: ?"*(\d+(?:\.\d+)?)', about)
    source = re.search(r"solar|wind", title[0].lower())
    meanings = dict.fromkeys(("electricity", "output"), f"{source[0]} power" if source else "")
    meanings |= dict.fromkeys(_GLOBAL, "global irradiance")
    meanings["wind_speed"] = f"at {height[1]} m" if height else ""
    columns: dict[str, Sequence[str]] = {"time": table.columns[0]}
    if "local_time" in table.names:  # for the reader to check the other against
        columns["local_time"] = table.columns[table.names.index("local_time")]
    for name in table.names[1:]:
        if any(figure(cell) is not None for cell in table.columns[table.names.index(name)]):
            label = name + "".join(
                f" ({part.strip()})" for part in (units.get(name.lower()), meanings.get(name.lower())) if part
            )
            columns[label] = figures(table, name)
    return [replace(plain_table(table, columns), about=about)]
