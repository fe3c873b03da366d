"""`windkeep hil`."""

import asyncio
import logging
import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import JsonOption, OutputPath, writable
from controller.cli.output import log_to_stderr, print_json, print_table, write_file
from controller.config.base import bundled_names, locate


def hil(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO]...", help="Scenario files or bundled names.", show_default="all the bundled"
        ),
    ] = None,
    rig: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Run in wall-clock time on this external rig.")
    ] = None,
    junit: Annotated[OutputPath, typer.Option(metavar="OUT.xml", callback=writable, help="Write JUnit XML.")] = None,
    list_only: Annotated[bool, typer.Option("--list", help="Only say what each scenario does.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the controller's log.")] = False,
    json: JsonOption = False,
) -> None:
    """Run scripted acceptance scenarios, on the simulated plant or an external rig.

    Exits 1 if a scenario fails, or if none could be run.
    """
    from controller.cli.service import stop_on_signals
    from hil.runner import run_external, run_simulated
    from hil.scenario import Scenario, load_scenario
    from hil.stimuli import load_rig
    from hil.verdict import Verdict, junit_xml
    from hil.virtual_time import run_virtual

    config = load_rig(rig) if rig else None
    site_path = locate(config.site, "sites", rig.parent) if config and rig else None
    loaded = [load_scenario(name, site_path) for name in scenarios or bundled_names("scenarios")]
    if list_only:
        described = {each.name: each.script.description for each in loaded}
        return (
            print_json(described) if json else print_table(["Scenario", "What it does"], described.items(), left=(0, 1))
        )
    log_to_stderr(logging.INFO if verbose else logging.CRITICAL)

    async def play(scenario: Scenario) -> Verdict:
        stop = stop_on_signals()
        return await (run_external(scenario, config, stop) if config else run_simulated(scenario, stop))

    verdicts = []
    for scenario in loaded:
        began_s = time.monotonic()
        verdict = asyncio.run(play(scenario)) if config else run_virtual(play(scenario))
        verdict.seconds = time.monotonic() - began_s
        verdicts.append(verdict)
        if not json:
            details = [verdict.skipped] if verdict.skipped else verdict.failures
            print("\n        ".join([f"{verdict.result[:4].upper()}    {verdict.name}", *details]), flush=True)
        if "interrupted" in verdict.failures:
            break
    counts = {
        result: sum(verdict.result == result for verdict in verdicts) for result in ("passed", "failed", "skipped")
    }
    if junit:
        write_file(junit, junit_xml(verdicts))
    if json:
        print_json({**counts, "scenarios": [{**asdict(verdict), "result": verdict.result} for verdict in verdicts]})
    else:
        print(", ".join(f"{count} {result}" for result, count in counts.items()))
    raise typer.Exit(1 if counts["failed"] or not counts["passed"] else 0)
