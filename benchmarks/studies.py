"""Every bundled study, as a whole process."""

import tempfile
from pathlib import Path

from benchmarks.tools import WINDKEEP, measure
from controller.cli.output import fixed, print_table
from controller.config.base import bundled_names
from sim.studies.study import KINDS

NO_SWEEPS = (
    'extends = "rts79-wind"\n[adequacy]\ncorrelation_sweep = []\nstorage_sweep_mwh = []\nwind_share_sweep = []\n'
)


def run(_options):
    runs = {
        f"{kind} {name}": measure(*WINDKEEP, "study", kind, name, "--json")
        for kind in KINDS
        for name in bundled_names(f"studies/{kind}")
    }
    with tempfile.TemporaryDirectory() as folder:
        for years in (2000, 8000):
            (path := Path(folder, "rts.toml")).write_text(f"{NO_SWEEPS}years = {years}")
            runs[f"{years} RTS years"] = measure(*WINDKEEP, "study", "adequacy", path, "--json")
    print_table(
        ["Study", "Seconds", "Peak MB"], [[k, fixed(r.seconds, 1), fixed(r.peak_mb, 0)] for k, r in runs.items()]
    )
    farm = runs["expand farm-75mw-dear"].result
    gaps = [1 - farm["scenarios"][f"{name}+battery"]["npv"] / npv for name, npv in farm["scan_npv"].items()]
    print(f"Harris Hawks is at most {100 * max(gaps):.3f} % below the scan")
    return {
        "every study finishes within a minute": all(each.seconds < 60 for each in runs.values()),
        "2000 RTS years take under 20 s": runs["2000 RTS years"].seconds < 20,
        "memory does not grow with the years": runs["8000 RTS years"].peak_mb < 1.1 * runs["2000 RTS years"].peak_mb,
        "Harris Hawks is within 0.5 % of the scan": max(gaps) < 0.005,
    }
