"""Runs a scenario in memory, and holds it to the invariants if it asks for that."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from hil.invariants.table import Breach, breaches
from hil.invariants.trace import Trace
from hil.runner import run_in_memory
from hil.scenario import Scenario
from hil.verdict import Verdict
from hil.virtual_time import run_repeatably

__all__ = ["CheckedRun", "run_checked"]


class CheckedRun(NamedTuple):
    verdict: Verdict
    breaches: list[Breach]
    trace: Trace


def run_checked(
    scenario: Scenario, twice: bool = True, make_stop: Callable[[], asyncio.Event] = asyncio.Event
) -> CheckedRun:
    """Only a run that is made `twice` can show that the same seed gives the same decisions."""

    async def play() -> tuple[Verdict, Trace]:
        return await run_in_memory(scenario, make_stop())

    verdict, trace = run_repeatably(play())
    if not scenario.script.check_invariants or verdict.interrupted:
        return CheckedRun(verdict, [], trace)
    if twice:
        second, trace.repeated = run_repeatably(play())
        if second.interrupted:
            return CheckedRun(second, [], trace)
    found = breaches(trace)
    verdict.failures += map(str, found)
    return CheckedRun(verdict, found, trace)
