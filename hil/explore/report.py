"""The result of exploring: in sentences, as JSON, and as verdicts for JUnit."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.explore.explorer import Outcome
from hil.invariants.table import INVARIANTS
from hil.verdict import Verdict

__all__ = ["Report"]


@dataclass(frozen=True)
class Report:
    outcomes: Sequence[Outcome]
    files: Mapping[int, Path]  # by seed
    shrunk: frozenset[int]

    @property
    def failed(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.breaches]

    @property
    def runs_by_invariant(self) -> dict[str, int]:
        counts = Counter(name for each in self.outcomes for name in {breach.invariant for breach in each.breaches})
        return {name: counts[name] for name in INVARIANTS}

    def lines(self) -> Iterator[str]:
        for outcome in self.failed:
            yield f"Seed {outcome.seed} failed."
            yield from (f"    {breach}" for breach in outcome.breaches)
            shrunk = "shrunk " * (outcome.seed in self.shrunk)
            yield f"    Its {shrunk}scenario is in {self.files[outcome.seed]}."
        for name, count in self.runs_by_invariant.items():
            if count:
                yield f"{_runs(count)} broke the invariant `{name}`: {INVARIANTS[name].statement}"
        first, last = self.outcomes[0].seed, self.outcomes[-1].seed
        seeds = f"seed {first}" if first == last else f"seeds {first} to {last}"
        yield f"Explored {_runs(len(self.outcomes))} ({seeds}), of which {len(self.failed) or 'none'} failed."

    def as_dict(self) -> dict[str, Any]:
        return {
            "runs": len(self.outcomes),
            "first_seed": self.outcomes[0].seed,
            "failed": len(self.failed),
            "seconds_per_run": sum(outcome.seconds for outcome in self.outcomes) / len(self.outcomes),
            "by_invariant": self.runs_by_invariant,
            "failures": [
                {
                    "seed": outcome.seed,
                    "file": str(self.files[outcome.seed]),
                    "shrunk": outcome.seed in self.shrunk,
                    "breaches": [breach._asdict() for breach in outcome.breaches],
                }
                for outcome in self.failed
            ],
        }

    def verdicts(self) -> list[Verdict]:
        return [Verdict(f"seed {each.seed}", each.seconds, list(map(str, each.breaches))) for each in self.outcomes]


def _runs(count: int) -> str:
    return "1 run" if count == 1 else f"{count} runs"
