"""`windkeep hil --explore`."""

import os
from pathlib import Path

import typer

from controller.cli.output import print_json, progress_bar, write_file
from controller.config import InputError, load_site
from controller.config.base import BUNDLED, locate
from hil.explore.draw import OwnSite
from hil.explore.explorer import Explorer, in_parallel, targets
from hil.explore.report import Report
from hil.invariants.trace_csv import trace_csv
from hil.verdict import junit_xml

__all__ = ["run_exploration"]


def run_exploration(
    seeds: range,
    site: str | None,
    out: Path,
    most_shrunk: int,
    jobs: int | None,
    junit: Path | None,
    trace: Path | None,
    json: bool,
) -> None:
    explorer = Explorer(_own_site(site) if site else None)
    _require_a_folder(out)
    outcomes, files, failed = [], {}, 0
    with in_parallel(min(jobs or os.cpu_count() or 1, len(seeds))) as map_jobs:
        with progress_bar(quiet=json) as progress:
            for outcome in map_jobs(explorer.run, seeds):
                outcomes.append(outcome)
                failed += bool(outcome.breaches)
                progress(len(outcomes) / len(seeds), f"{failed} of {len(outcomes)} runs have failed")
        failures = targets(outcomes, most_shrunk)
        with progress_bar(quiet=json) as progress:
            for target, text in zip(failures, map_jobs(explorer.scenario_text, failures), strict=True):
                out.mkdir(parents=True, exist_ok=True)
                files[target.seed] = out / f"seed-{target.seed}-{target.breach.invariant}.toml"
                write_file(files[target.seed], text)
                progress(len(files) / len(failures), f"{len(files)} of {len(failures)} failures are written")
    report = Report(outcomes, files, frozenset(target.seed for target in failures if target.shrunk))
    if trace:
        write_file(trace, trace_csv(explorer.trace(seeds[0])))
    if junit:
        write_file(junit, junit_xml(report.verdicts()))
    if json:
        print_json(report.as_dict())
    else:
        print("\n".join(report.lines()))
    raise typer.Exit(1 if report.failed else 0)


def _own_site(name: str) -> OwnSite:
    site, path = load_site(name), locate(name, "sites")
    site.require_controllable(name)
    return OwnSite(path.stem if path.parent == BUNDLED / "sites" else str(path.absolute()), site)


def _require_a_folder(out: Path) -> None:
    """Refuse before the work starts, rather than lose its result. It is made only if a run fails."""
    nearest = next(path for path in (out.absolute(), *out.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"--out: {out} cannot be written to; give a folder")
