"""Independent jobs on all cores."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


def map_jobs(
    work: Callable[[Job], Result], jobs: Sequence[Job], tick: Callable[[float], None] | None = None
) -> list[Result]:
    """Results in the jobs' order, whatever the number of cores. `tick` is told the share done."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers, results = min(cores, len(jobs)), []
    # Not forked: the progress bar runs a thread, and a fork can inherit its lock.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) if workers > 1 else None
    try:
        for result in pool.map(work, jobs) if pool else map(work, jobs):
            results.append(result)
            if tick:
                tick(len(results) / len(jobs))
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    return results
