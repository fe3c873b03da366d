"""`windkeep hil`."""

import asyncio
import logging
import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.options import JsonOption, OutputPath, writable
from controller.cli.output import log_to_stderr, print_json, print_table, write_file
from controller.config import InputError
from controller.config.base import bundled_names, locate

_OUT, _SHRUNK = Path("failures"), 10


def _exploring(help_text: str, **keys: Any) -> Any:
    return typer.Option(help=help_text, rich_help_panel="Exploring", **keys)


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
    trace: Annotated[
        OutputPath,
        typer.Option(
            metavar="OUT.csv", callback=writable, help="Write each cycle of one run that checks the invariants."
        ),
    ] = None,
    explore: Annotated[
        int | None, _exploring("Draw this many sites and timelines, and check the invariants.", metavar="RUNS", min=1)
    ] = None,
    seed: Annotated[
        int | None, _exploring("The first run's seed; the others count up.", metavar="N", min=0, show_default="0")
    ] = None,
    site: Annotated[
        str | None, _exploring("Draw only timelines, for a simulation of this site.", metavar="FILE")
    ] = None,
    out: Annotated[
        Path | None, _exploring("Where each failure's scenario is written.", metavar="DIR", show_default=str(_OUT))
    ] = None,
    shrink: Annotated[
        int | None, _exploring("Shrink at most this many failures.", metavar="N", min=0, show_default=str(_SHRUNK))
    ] = None,
    jobs: Annotated[
        int | None, _exploring("Processes to run at once.", metavar="N", min=1, max=256, show_default="one a core")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Run scripted acceptance scenarios, on the simulated plant or an external rig, or explore drawn ones.

    Exits 1 if a scenario fails, or if none could be run.
    """
    log_to_stderr(logging.INFO if verbose else logging.CRITICAL)
    if explore is None:
        for flag, value in {"--seed": seed, "--site": site, "--out": out, "--shrink": shrink, "--jobs": jobs}.items():
            if value is not None:
                raise InputError(f"{flag}: is for exploring; add --explore RUNS")
        return _run_scenarios(scenarios, rig, junit, list_only, trace, json)
    if scenarios or rig or list_only:
        raise InputError("--explore: draws its own scenarios for the simulated plant; remove names, --rig and --list")
    if trace and explore > 1:
        raise InputError("--trace: is for one run; give --explore 1 and that run's --seed")
    from hil.commands.explore import run_exploration

    seeds = range(seed or 0, (seed or 0) + explore)
    # Only this process's log is shown.
    jobs = 1 if verbose else jobs
    return run_exploration(seeds, site, out or _OUT, _SHRUNK if shrink is None else shrink, jobs, junit, trace, json)


def _run_scenarios(
    names: list[str] | None, rig: Path | None, junit: Path | None, list_only: bool, trace: Path | None, json: bool
) -> None:
    from controller.cli.service import stop_on_signals
    from hil.checked_run import run_checked
    from hil.invariants.trace_csv import trace_csv
    from hil.runner import run_external, run_simulated
    from hil.scenario import Scenario, load_scenario
    from hil.stimuli import load_rig
    from hil.verdict import Verdict, junit_xml
    from hil.virtual_time import run_virtual

    config = load_rig(rig) if rig else None
    site_path = locate(config.site, "sites", rig.parent) if config and rig else None
    loaded = [load_scenario(name, site_path) for name in names or bundled_names("scenarios")]
    if list_only:
        described = {each.name: each.script.description for each in loaded}
        return (
            print_json(described) if json else print_table(["Scenario", "What it does"], described.items(), left=(0, 1))
        )
    if trace and (config or len(loaded) > 1 or not loaded[0].script.check_invariants):
        raise InputError("--trace: is for one scenario that has check_invariants = true, on the simulated plant")

    async def over_wires(scenario: Scenario) -> Verdict:
        stop = stop_on_signals()
        return await (run_external(scenario, config, stop) if config else run_simulated(scenario, stop))

    def play(scenario: Scenario) -> Verdict:
        if config:
            return asyncio.run(over_wires(scenario))
        if not scenario.script.in_memory:
            return run_virtual(over_wires(scenario))
        run = run_checked(scenario, make_stop=stop_on_signals)
        if trace:
            write_file(trace, trace_csv(run.trace))
        return run.verdict

    verdicts = []
    for scenario in loaded:
        began_s = time.monotonic()
        verdict = play(scenario)
        verdict.seconds = time.monotonic() - began_s
        verdicts.append(verdict)
        if not json:
            details = [verdict.skipped] if verdict.skipped else verdict.failures
            print("\n        ".join([f"{verdict.result[:4].upper()}    {verdict.name}", *details]), flush=True)
        if verdict.interrupted:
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
