"""How a release is held. A probe lists flat facts about the installed code; the released facts must still be true."""

import contextlib
import io
import json
import math
from pathlib import Path
from unittest import mock

from controller.cli.main import build, invoke

PINS, FIXTURES = Path(__file__).with_name("pins"), Path(__file__).with_name("fixtures")
REQUIRES = " requires"  # ends the name of a list that may shrink, but not grow
_KINDS = {bool: "a boolean", str: "text"}


def released(name):
    return json.loads((PINS / f"{name}.json").read_text())


def _holds(fact, then, now):
    if fact.endswith(REQUIRES):
        return set(now) <= set(then)
    if isinstance(then, float) and isinstance(now, int | float):
        return math.isclose(then, now, rel_tol=1e-6, abs_tol=1e-6)
    if isinstance(then, list) and isinstance(now, list):
        return len(then) == len(now) and all(_holds("", *pair) for pair in zip(then, now, strict=True))
    return then == now


def assert_kept(name, present):
    present, breaks = json.loads(json.dumps(present)), []
    for fact, then in released(name).items():
        if fact not in present:
            breaks.append(f"{fact}: is gone")
        elif not _holds(fact, then, present[fact]):
            breaks.append(f"{fact}: was {then!r}, is {present[fact]!r}")
    assert not breaks, "The release is broken:\n" + "\n".join(breaks)


def shape(path, value):
    """Every key in a JSON value, and the kind of each that is not null."""
    facts = {path: True}
    if isinstance(value, dict):
        for key, item in value.items():
            facts |= shape(f"{path}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            facts |= shape(f"{path}[]", item)
    elif value is not None:
        facts[f"{path} is {_KINDS.get(type(value), 'a number')}"] = True
    return facts


def leaves(path, value):
    """Every value in nested dicts and lists, by its path."""
    if not (isinstance(value, dict | list) and value):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {fact: leaf for key, item in items for fact, leaf in leaves(f"{path}.{key}", item).items()}


def windkeep(*arguments, status=(0,)):
    """What the command prints, run in this process."""
    out, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        try:
            invoke(build(arguments[0]), [str(argument) for argument in arguments])
        except SystemExit as stopped:
            code = stopped.code or 0
    assert code in status, f"{arguments}: exit {code}\n{out.getvalue()}{errors.getvalue()}"
    return out.getvalue()


def windkeep_json(*arguments, status=(0,)):
    return json.loads(windkeep(*arguments, "--json", status=status))


def one_core():
    """Tiny jobs are quicker without starting workers."""
    return mock.patch("os.sched_getaffinity", return_value={0}, create=True)
