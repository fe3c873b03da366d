"""Runs seeds, on several cores if asked, and writes each failure as a scenario file."""

import gc
import logging
import multiprocessing
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from controller.config import InputError
from hil.checked_run import run_checked
from hil.explore.draw import Document, OwnSite, draw, features_of
from hil.explore.shrink import shrink
from hil.explore.toml_text import toml_text
from hil.invariants.table import INVARIANTS, Breach
from hil.invariants.trace import Trace
from hil.scenario import parse_scenario

__all__ = ["Explorer", "Outcome", "Target", "in_parallel", "targets"]

Job = TypeVar("Job")
Result = TypeVar("Result")
# Every run is made twice in this many, to see that it repeats.
_REPEAT_EVERY = 20


class Outcome(NamedTuple):
    seed: int
    breaches: list[Breach]
    seconds: float  # of the processor's time


class Target(NamedTuple):
    """A failure to write down."""

    seed: int
    breach: Breach
    shrunk: bool


@dataclass(frozen=True)
class Explorer:
    own: OwnSite | None = None  # only timelines are drawn for it

    def run(self, seed: int) -> Outcome:
        began_s = time.process_time()
        found = _breaches(self._draw(seed, features_of(seed, self.own)), seed, twice=seed % _REPEAT_EVERY == 0)
        return Outcome(seed, found, time.process_time() - began_s)

    def trace(self, seed: int) -> Trace:
        scenario = parse_scenario(self._draw(seed, features_of(seed, self.own)), f"seed {seed}")
        return run_checked(scenario, twice=False).trace

    def scenario_text(self, target: Target) -> str:
        """The file that fails as this seed did."""
        seed, breach, features = target.seed, target.breach, features_of(target.seed, self.own)

        def fails(document: Document) -> Breach | None:
            try:
                found = _breaches(document, seed, twice=target.breach.invariant == "repeatable")
            except InputError:
                return None
            return next((each for each in found if each.check == target.breach.check), None)

        if target.shrunk:
            document, breach = shrink(features, lambda kept: self._draw(seed, kept), breach, fails)
        else:
            document = self._draw(seed, features)
        description = f"Seed {seed}: {INVARIANTS[breach.invariant].statement} But at {breach.at_s:.0f} s {breach.text}."
        return toml_text({"description": description, **document})

    def _draw(self, seed: int, features: Sequence[str]) -> Document:
        return draw(seed, features, self.own)


def _breaches(document: Document, seed: int, twice: bool) -> list[Breach]:
    scenario = parse_scenario(document, f"seed {seed}")
    try:
        return run_checked(scenario, twice).breaches
    except InputError:
        raise
    except Exception as error:  # one run that breaks down must not cost the others their results
        return [Breach("errors", type(error).__name__, 0.0, f"the run broke down with {error!r}")]


def targets(outcomes: Sequence[Outcome], most_shrunk: int) -> list[Target]:
    """One for each failed seed. Shrinking takes many runs, so it goes first to one failure of each check."""
    chosen: list[tuple[int, int, Breach]] = []
    seen: dict[str, int] = {}
    for outcome in outcomes:
        if outcome.breaches:
            breach = min(outcome.breaches, key=lambda each: seen.get(each.check, 0))
            seen[breach.check] = seen.get(breach.check, 0) + 1
            chosen.append((seen[breach.check], outcome.seed, breach))
    shrunk = {seed for _, seed, _ in sorted(chosen)[:most_shrunk]}
    return [Target(seed, breach, seed in shrunk) for _, seed, breach in chosen]


def _prepare_worker() -> None:
    logging.disable()
    # The imported modules never become garbage, and searching them for it takes a twentieth of a run.
    gc.freeze()


@contextmanager
def in_parallel(jobs: int) -> Iterator[Callable[[Callable[[Job], Result], Sequence[Job]], Iterator[Result]]]:
    """Gives a `map` whose results come in order, whatever the number of processes."""
    if jobs == 1:
        yield map
        return
    # Not forked: the progress bar runs a thread, and a fork can inherit its lock.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), initializer=_prepare_worker)
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
