"""Judges a scenario's expectations cycle by cycle, and writes the verdicts as JUnit XML."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from xml.etree import ElementTree

from controller.runtime.status import Status
from hil.scenario import Expect


@dataclass
class Verdict:
    name: str
    seconds: float = 0.0
    failures: list[str] = field(default_factory=list)
    skipped: str | None = None

    @property
    def interrupted(self) -> bool:
        return "interrupted" in self.failures

    @property
    def result(self) -> str:
        return "skipped" if self.skipped else "failed" if self.failures else "passed"


class Check:
    def __init__(self, expect: Expect) -> None:
        self._expect = expect
        self._met, self._first_miss = False, ""

    def see(self, seconds: float, status: Status, values: Mapping[str, float]) -> None:
        expect = self._expect
        if expect.from_s <= seconds <= (expect.to_s or seconds):
            miss = self._miss(status, values)
            self._met |= not miss
            self._first_miss = self._first_miss or (miss and f"at {seconds:.1f} s {miss}")

    def _miss(self, status: Status, values: Mapping[str, float]) -> str:
        expect = self._expect
        if expect.mode and status.mode != expect.mode:
            return f"the mode was {status.mode}, not {expect.mode} ({status.reason})"
        if expect.alarm and (bool(status.alarms) if expect.alarm == "none" else expect.alarm not in status.alarms):
            return f"the alarms were {', '.join(status.alarms) or 'none'}, not {expect.alarm}"
        if expect.value and (value := values.get(expect.value)) is None:
            return f"{expect.value} could not be seen; add it to the rig file's points"
        if expect.value and expect.min is not None and value is not None and value < expect.min:
            return f"{expect.value} was {value:.3f}, below {expect.min:g}"
        if expect.value and expect.max is not None and value is not None and value > expect.max:
            return f"{expect.value} was {value:.3f}, above {expect.max:g}"
        return ""

    @property
    def failure(self) -> str | None:
        if self._met and (self._expect.when == "once" or not self._first_miss):
            return None
        return self._first_miss or "no cycle fell within its time"


def junit_xml(verdicts: Sequence[Verdict]) -> str:
    results = [verdict.result for verdict in verdicts]
    counts = {
        "tests": len(results),
        "failures": results.count("failed"),
        "errors": 0,
        "skipped": results.count("skipped"),
    }
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", {key: str(n) for key, n in counts.items()}, name="windkeep hil")
    for verdict in verdicts:
        case = ElementTree.SubElement(
            suite, "testcase", classname="hil", name=_printable(verdict.name), time=f"{verdict.seconds:.3f}"
        )
        if verdict.skipped:
            ElementTree.SubElement(case, "skipped", message=_printable(verdict.skipped))
        elif verdict.failures:
            lines = list(map(_printable, verdict.failures))
            ElementTree.SubElement(case, "failure", message=lines[0]).text = "\n".join(lines)
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode", xml_declaration=True) + "\n"


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))
