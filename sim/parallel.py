"""Independent jobs on all cores."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


def map_jobs(
    work: Callable[[Job], Result], jobs: Sequence[Job], tick: Callable[[float], None] | None = None
) -> list[Result]:
    """Results in the jobs' order, whatever the number of cores. `tick` is told the share done."""
    workers, results = min(_cores(), len(jobs)), []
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


@contextmanager
def second_core(wanted: bool = True) -> Iterator[ProcessPoolExecutor | None]:
    """One worker beside this process; None if there is no core to spare."""
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) if wanted and _cores() > 1 else None
    try:
        yield pool
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)


def _cores() -> int:
    """A worker has only its own."""
    if multiprocessing.parent_process():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
