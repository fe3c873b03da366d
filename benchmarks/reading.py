"""`windkeep inspect`, as a whole process, on a synthetic year of quarter-hours."""

import datetime as dt
import tempfile
from pathlib import Path
from zoneinfo import ZoneInfo

from benchmarks.tools import WINDKEEP, median_run, write_series
from controller.cli.output import fixed, print_table
from tests.builders import random_data


def run(_options):
    data, zone, rows = random_data(0, 35040, 900), ZoneInfo("Europe/Berlin"), []
    lines = ["Datum;Zeit;Register;Menge (kWh)"]
    for time_s, load_kw in zip(data.edges_s, data.load_kw, strict=False):
        stamp = f"{dt.datetime.fromtimestamp(time_s, zone):%d.%m.%Y;%H:%M}"
        lines += [f"{stamp};Bezug;" + f"{load_kw / 4:.3f}".replace(".", ","), f"{stamp};Einspeisung;0,000"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "meter.csv").write_text("\n".join(lines))
        files = {
            "plain series file": write_series(Path(folder, "plain.csv"), data),
            "interleaved, local time": Path(folder, "meter.csv"),
        }
        for label, path in files.items():
            each = median_run(5, *WINDKEEP, "inspect", path, "--as", "load", "--timezone", "Europe/Berlin", "--json")
            rows.append([label, str(each.result["intervals"]), fixed(each.seconds), fixed(each.peak_mb, 0)])
    print_table(["File", "Intervals", "Seconds", "Peak MB"], rows)
    return {"a year reads in under a second": all(float(row[2]) < 1 for row in rows)}
