"""What a file's titles say about its times: their zone, their step, and which end of an interval they mark."""

import datetime as dt
import re

from controller.config.zones import zone_named
from controller.files.errors import InputError
from controller.files.table import Table, mentions, words
from controller.series.stamps import days_in

_ZONE_NAME = r"\b(?:UTC|GMT) ?[-+]\d[\d:]*|\b[A-Z][a-z]+/[A-Z][\w/]+"
_ZONE_WORDS = {
    "cet|cest|mez|mesz": "Europe/Brussels",
    "eet|eest": "Europe/Helsinki",
    "wet|bst": "Europe/London",
    "utc|gmt": "UTC",
}
_SPAN = r"(?:interval\w*|period\w*|hour|half hour|time ?step|pas|zeitraum\w*|messperiode|viertelstunde)"
_BETWEEN = r"(?: (?:of|the|each|an?|its|de|du|la|l|chaque|des|der|van|het|averaging|\d+|min\w*))* ?"
_MARKS = {"start": "start|starting|beginning|debut|beginn|anfang", "end": "end|ending|fin|ende|einde"}
_STEP_NAME = r"(?:interval(?: length)?|intervall|resolution|time ?step|granularity|aufl[oö]sung|pas(?: de temps)?)"
_STEP = re.compile(
    rf"\b{_STEP_NAME}\b[\s:=\"]*(?:PT)?(\d{{1,4}})[ -]?(min|m\b(?<=\dM)|h\b|hour|stunde)"
    rf"|\b{_STEP_NAME} (?:in |en |\()(min)\w*\)?[\s:=]*(\d{{1,4}})\b",
    re.IGNORECASE,
)


def _zone_in(text: str) -> dt.tzinfo | None:
    if match := re.search(_ZONE_NAME, text):
        try:
            return zone_named(match[0].replace(" ", ""))
        except InputError:
            return None
    return next((zone_named(name) for pattern, name in _ZONE_WORDS.items() if mentions(text, pattern)), None)


def column_zone(table: Table, name: str) -> dt.tzinfo | None:
    """The zone in a column's name, or given for it by name in the titles, as in "time in UTC"."""
    said = re.search(
        rf"(?<!\w)(?<![Ll]ocal ){re.escape(name)}(?: in | is |\"?: ?\"?)({_ZONE_NAME}|[A-Z]{{3,4}}\b)",
        table.about,
    )
    return _zone_in(name) or (_zone_in(said[1]) if said else None)


def stated_zone(table: Table, label: str) -> dt.tzinfo | None:
    lines = [line for line in table.about.split("\n") if mentions(line, "time ?zone|zeitzone|tz|times?")]
    return column_zone(table, label) or next(filter(None, map(_zone_in, lines)), None)


def stated_marks(table: Table) -> set[str]:
    """Which of "start" and "end" the titles name. A line with a date gives the span of the whole file instead."""
    lines = [words(line) for line in table.about.split("\n") if not days_in(line)]
    lines = [line for line in lines if mentions(line, r"\w*stamps?|times?|zeit\w*|horodat\w*|tijd\w*|values?|data")]
    return {
        mark
        for mark, said in _MARKS.items()
        if any(re.search(rf"\b(?:(?:{said}){_BETWEEN}{_SPAN}|{_SPAN} ?(?:{said}))\b", line) for line in lines)
    }


def stated_step_s(table: Table) -> float | None:
    """The length of a row, if the titles give just one. How often a sensor is read is another matter."""
    lines = [line for line in table.about.split("\n") if not mentions(line, r"sampl\w*|scan|update\w*|spatial")]
    steps_s = {
        int(match[1] or match[4]) * (60.0 if (match[2] or match[3]).lower().startswith("m") else 3600.0)
        for line in lines
        for match in _STEP.finditer(line)
    }
    return steps_s.pop() or None if len(steps_s) == 1 else None
