"""Random faults over real sockets, at a period of 30 s: thirty days with solar and loads, and one on each inverter."""

import asyncio
import collections
import logging
import os
from pathlib import Path

from benchmarks.vendors import PROFILES
from controller.cli.output import fixed, print_table
from hil.runner import run_simulated
from hil.soak import soak_scenario
from hil.virtual_time import run_virtual

DAYS, PERIOD_S = 30, 30


def vendor_failures(profile):
    scenario = soak_scenario(1, seed=0, period_s=PERIOD_S, name=f"with-{profile}")
    failures = run_virtual(run_simulated(scenario, asyncio.Event())).failures
    print(f"{profile}: {len(scenario.script.events) // 2} faults; failures: {failures or 'none'}", flush=True)
    return failures


def run(_options):
    logging.disable(logging.WARNING)
    scenario, modes, memory_mb = soak_scenario(DAYS, seed=0, period_s=PERIOD_S), collections.Counter(), []

    def watch(status):
        modes[status.mode] += 1
        if status.cycle % (86400 // PERIOD_S) == 0:
            memory_mb.append(int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20)

    failures = run_virtual(run_simulated(scenario, asyncio.Event(), [watch])).failures
    print(f"{len(scenario.script.events) // 2} faults; cycles by mode: {dict(modes)}; failures: {failures or 'none'}\n")
    print_table(
        ["Day", "MB, with the plant and broker"],
        [[str(day), fixed(memory_mb[day - 1], 1)] for day in (1, 5, 10, 15, 20, 25, 30)],
    )
    return {
        "the soak breaks no limit": not failures,
        "memory stays flat": memory_mb[-1] - memory_mb[9] < 3,
        **{f"a day of faults on {profile}": not vendor_failures(profile) for profile in PROFILES},
    }
